from lintrade._base.checks import Floats
from lintrade._solvers.band.table import EdgeTable

def edges(table: EdgeTable, p: Floats) -> Floats: ...
