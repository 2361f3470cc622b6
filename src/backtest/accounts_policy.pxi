# The positions of an impact policy.

cdef enum:
    BATCH = 64  # steps of each stretch that are transposed at a time


cdef void policy_positions(
    const double *policy, Column p, Py_ssize_t steps, double start, double low, double high, double *out
) noexcept nogil:
    """Fill `out` with the policy's position at each step.

    Each step depends on the one before, so LT_PATHS stretches run side by side, all from `start`. A policy
    forgets its start, to the last bit, so each stretch is then rerun from its true start until it agrees.
    """
    cdef Py_ssize_t t, lane, missing, n, at = 0, length = steps // LT_PATHS if steps >= 4096 else 0
    cdef double signals[BATCH][LT_PATHS]
    cdef double held[BATCH + 1][LT_PATHS]
    cdef double position, check
    for lane in range(LT_PATHS):
        held[0][lane] = start
    while at < length:
        n, check = min(length - at, <Py_ssize_t>BATCH), 0.0
        for lane in range(LT_PATHS):
            position = 0.0
            for t in range(n):
                signals[t][lane] = item(p, lane * length + at + t)
                position += signals[t][lane]
            check += position
        if isfinite(check):
            form.steer(policy, low, high, signals[0], held[0], n)
        for t in range(0 if isfinite(check) else n):
            missing = 0  # a bit for each lane that must hold its position
            for lane in range(LT_PATHS):
                if not isfinite(signals[t][lane]):
                    signals[t][lane], missing = 0.0, missing | 1 << lane
            form.steer(policy, low, high, signals[t], held[t], 1)
            for lane in range(LT_PATHS if missing else 0):
                held[t + 1][lane] = held[t + 1 - (missing >> lane & 1)][lane]
        for lane in range(LT_PATHS):
            for t in range(n):
                out[lane * length + at + t] = held[t + 1][lane]
            held[0][lane] = held[n][lane]
        at += n
    for lane in range(1, LT_PATHS if length else 0):
        position = out[lane * length - 1]
        for t in range(lane * length, (lane + 1) * length):
            position = lt_impact_step(position, item(p, t), policy, low, high)
            if position == out[t]:
                break
            out[t] = position
    position = out[LT_PATHS * length - 1] if length else start
    for t in range(LT_PATHS * length, steps):
        out[t] = position = lt_impact_step(position, item(p, t), policy, low, high)
