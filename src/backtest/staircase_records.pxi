# The sweep's first stage: finding the records in a stretch of the signal.

cdef lt_finder finder_above(double floor) noexcept nogil:
    return lt_finder(floor, 0.0, 0.0, False, 0, 0)


cdef bint find_records(
    lt_finder *finder, const double *signal, const double *returns, Py_ssize_t n, lt_records *found
) noexcept nogil:
    """Fill `found` with the records among n <= STAGE steps. Return False at an infinity."""
    cdef double padded[2][STAGE]
    cdef Py_ssize_t zeros = -n & (LT_BLOCK - 1)  # they fill the last block, and are never records
    found.count = 0
    if zeros:
        signal = <double *>memcpy(padded[0], signal, n * sizeof(double))
        returns = <double *>memcpy(padded[1], returns, n * sizeof(double))
        memset(&padded[0][n], 0, zeros * sizeof(double))
        memset(&padded[1][n], 0, zeros * sizeof(double))
    return form.records(finder, signal, returns, n + zeros, found)


def record_sizes(signal):
    """Return |p| at every record: the only thresholds at which a backtest can change."""
    cdef lt_finder finder = finder_above(0.0)
    cdef Table table = open_table(signal, READ)
    cdef double buffer[STAGE]
    cdef lt_records found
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
                for k in range(found.count):
                    sizes[count] = fabs(found.signal[k])
                    count += 1
                at += n
        pieces.append(np.array(sizes[:count]))
        check_interrupt(None)
    return np.concatenate(pieces)
