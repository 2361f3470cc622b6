from lintrade._base.checks import Flags, Floats
from lintrade._kernels.rowwise import Step

LONG_RUN: int
USUAL_RUNS: int

class Follower(Step):
    stuck_cells: int
    def __init__(
        self,
        table: Floats,
        priced: Flags,
        runs: Floats,
        discrete: bool,
        ends: Floats,
        stuck: Flags,
        sudden: Flags,
    ) -> None: ...
