# The sweep's first stage: finding the records in a stretch of the signal.

cdef struct Records:
    # The records of one stretch are at rows[first:STAGE].
    Py_ssize_t first
    int32_t rows[STAGE]
    double returns_before[STAGE]  # by row


cdef lt_finder finder_above(double floor) noexcept nogil:
    return lt_finder(floor, floor, 0.0, 0, 0, 0)


cdef bint find_records(
    lt_finder *finder, const double *signal, const double *returns, Py_ssize_t n, Records *found
) noexcept nogil:
    """Fill `found` with the records among n <= STAGE steps. Return False at an infinity."""
    cdef uint32_t marks[RUNS]
    cdef double last[2][LT_RUN]
    cdef uint64_t pair
    cdef Py_ssize_t run, runs = n // LT_RUN, at = runs * LT_RUN, first = STAGE
    memset(marks, 0, sizeof(marks))
    found.first = STAGE
    if <Py_ssize_t>form.records(finder, signal, returns, runs, marks, found.returns_before) < runs:
        return False
    if at < n:  # filled up with zeros, which are never records
        memset(last, 0, sizeof(last))
        memcpy(last[0], signal + at, (n - at) * sizeof(double))
        memcpy(last[1], returns + at, (n - at) * sizeof(double))
        if not form.records(finder, last[0], last[1], 1, &marks[runs], &found.returns_before[at]):
            return False
    for run in range(RUNS, 0, -2):  # the lowest bit is the latest step
        pair = <uint64_t>marks[run - 2] << LT_RUN | marks[run - 1]
        while pair:
            first -= 1
            found.rows[first] = <int32_t>(run * LT_RUN - 1 - trailing_zeros(pair))
            pair &= pair - 1
    found.first = first
    return True


def record_sizes(signal):
    """Return |p| at every record: the only thresholds at which a backtest can change."""
    cdef lt_finder finder = finder_above(0.0)
    cdef Table table = open_table(signal, READ)
    cdef double buffer[STAGE]
    cdef Records found
    cdef const double *p
    cdef double[::1] sizes = np.empty(min(table.rows, <Py_ssize_t>CHUNK))
    cdef Py_ssize_t at = 0, end, n, k, count
    pieces = [np.empty(0)]
    while at < table.rows:
        end, count = min(table.rows, at + CHUNK), 0
        with nogil:
            while at < end:
                n = min(end - at, <Py_ssize_t>STAGE)
                p = window(form, column_of(&table, 0), at, n, buffer)
                find_records(&finder, p, p, n, &found)
                for k in range(found.first, STAGE):
                    sizes[count] = fabs(p[found.rows[k]])
                    count += 1
                at += n
        pieces.append(np.array(sizes[:count]))
        check_interrupt(None)
    return np.concatenate(pieces)
