# The columns of a band's backtest, handed to the vector blocks a piece at a time.
from columns cimport STAGE, Column, column_of, output_of, window
from forms cimport lt_steps


cdef struct Staging:
    Column signal, returns, costs
    double *positions  # NULL together with pnl
    double *pnl
    double buffers[3][STAGE]


cdef inline int open_staging(
    Staging *staging,
    const double[:] signal,
    const double[:] returns,
    const double[:] costs,
    double[::1] positions,
    double[::1] pnl,
) except -1:
    cdef Py_ssize_t steps = signal.shape[0]
    staging.signal, staging.returns = column_of(signal, steps), column_of(returns, steps)
    staging.costs = column_of(costs, steps)
    staging.positions, staging.pnl = output_of(positions, steps), output_of(pnl, steps)
    if (staging.positions == NULL) != (staging.pnl == NULL):
        raise ValueError("positions and pnl go together")
    return 0


cdef inline lt_steps staged(Staging *staging, Py_ssize_t at, Py_ssize_t n) noexcept nogil:
    """The n steps from row `at`."""
    cdef lt_steps steps
    steps.signal = window(staging.signal, at, n, staging.buffers[0])
    steps.returns = window(staging.returns, at, n, staging.buffers[1])
    steps.thresholds = NULL
    steps.costs = window(staging.costs, at, n, staging.buffers[2])
    steps.positions = steps.pnl = NULL
    if staging.positions != NULL:
        steps.positions, steps.pnl = staging.positions + at, staging.pnl + at
    return steps
