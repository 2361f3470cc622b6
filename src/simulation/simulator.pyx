"""The Ornstein-Uhlenbeck simulator."""

from libc.math cimport fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from forms cimport LT_DRAW, LT_LANES, LT_SCAN, active_form, lt_form, lt_generator, lt_rows, lt_system

import numpy as np

cdef const lt_form *form = active_form()

# 64-bit words that seed one stream: three for each lane.
SEED_WORDS = 3 * LT_LANES


cdef enum:
    GROUP = 64
    BATCH = 128  # steps of a vector path made at a time. Changing it changes every such path.

PATHS_ABREAST = GROUP


cdef void seed_lanes(lt_generator *state, const uint64_t *words) noexcept nogil:
    # The seeding of numpy.random.SFC64: counter 1, then twelve outputs thrown away.
    cdef uint64_t discarded[12 * LT_LANES]
    cdef int lane
    for lane in range(LT_LANES):
        state.a[lane] = words[3 * lane]
        state.b[lane] = words[3 * lane + 1]
        state.c[lane] = words[3 * lane + 2]
    state.counter = 1
    form.random_bits(state, discarded, 12)


cdef inline Py_ssize_t round_up(Py_ssize_t n) noexcept nogil:
    return (n + LT_DRAW - 1) // LT_DRAW * LT_DRAW


cdef void scan(
    const double *noise, double *out, Py_ssize_t n, double decay, double scale, double previous
) noexcept nogil:
    # noise is readable up to round_up(n); out is not writable that far.
    cdef double padded[LT_SCAN]
    if n == round_up(n):
        form.autoregress(noise, out, n, decay, scale, previous)
    else:
        form.autoregress(noise, padded, round_up(n), decay, scale, previous)
        memcpy(out, padded, n * sizeof(double))


def random_bits(const uint64_t[::1] seed not None, uint64_t[:, ::1] out not None):
    """Fill out[round, lane] with the generator's raw output."""
    cdef lt_generator state
    if seed.shape[0] != SEED_WORDS or out.shape[1] != LT_LANES:
        raise ValueError("seed or out has the wrong shape")
    seed_lanes(&state, &seed[0])
    if out.shape[0]:
        form.random_bits(&state, &out[0, 0], out.shape[0])


def gaussian_paths(
    const uint64_t[:, ::1] seeds not None,
    double decay,
    double scale,
    const double[::1] previous not None,
    double[:, :] out not None,
):
    """Fill each row of out with a path that follows previous[row]."""
    cdef lt_generator states[GROUP]
    cdef double last[GROUP]
    cdef double space[LT_SCAN + LT_LANES]
    cdef double *noise = <double *>((<size_t>&space[0] + 63) // 64 * 64)  # on a cache line
    cdef Py_ssize_t first = 0, path, count, at, t, n, steps = out.shape[1]
    cdef bint contiguous = out.strides[1] == sizeof(double)
    # Paths that lie side by side are made together, so that each cache line is written once.
    cdef Py_ssize_t group = 1 if contiguous else min(out.shape[0], <Py_ssize_t>GROUP)
    cdef double[:, ::1] staged = None if contiguous else aligned_zeros(group, LT_SCAN + LT_LANES)
    cdef bint abreast = not contiguous and out.strides[0] == sizeof(double)
    cdef double *target
    cdef lt_rows soon
    if not seeds.shape[0] == previous.shape[0] == out.shape[0] or seeds.shape[1] != SEED_WORDS:
        raise ValueError("seeds, previous and out disagree in shape")
    with nogil:
        while first < out.shape[0]:
            at, count = 0, min(group, out.shape[0] - first)
            for path in range(count):
                seed_lanes(&states[path], &seeds[first + path, 0])
                last[path] = previous[first + path]
            while at < steps:
                n = min(steps - at, <Py_ssize_t>LT_SCAN)
                for path in range(count):
                    target = &out[first + path, at] if contiguous else &staged[path, 0]
                    soon = lt_rows(target, GROUP)
                    if abreast:  # each path fetches its share of the rows that the group will fill
                        soon = lt_rows(&out[first, at + n * path // count], out.strides[1] // 8)
                    form.normals(&states[path], noise, round_up(n), soon)
                    scan(noise, target, n, decay, scale, last[path])
                    last[path] = target[n - 1]
                if abreast:
                    form.transpose(
                        lt_rows(&staged[0, 0], LT_SCAN + LT_LANES),
                        lt_rows(&out[first, at], out.strides[1] // 8),
                        count,
                        n,
                    )
                elif not contiguous:
                    for t in range(n):
                        for path in range(count):
                            out[first + path, at + t] = staged[path, t]
                at += n
            first += count


def driven_paths(
    const double[:, :] noise not None,
    double decay,
    double scale,
    const double[::1] previous not None,
    double[:, :] out not None,
):
    """Fill each row of out with the path that follows previous[row] under the given shocks."""
    cdef double shocks[LT_SCAN]
    cdef double staged[LT_SCAN]
    cdef double last
    cdef Py_ssize_t path, block, at, t, n, steps = out.shape[1], blocks = (steps + LT_SCAN - 1) // LT_SCAN
    if not noise.shape[0] == previous.shape[0] == out.shape[0] or noise.shape[1] != steps:
        raise ValueError("noise, previous and out disagree in shape")
    with nogil:
        memset(shocks, 0, sizeof(shocks))
        for path in range(out.shape[0]):
            last = previous[path]
            for block in range(blocks):
                at = block * LT_SCAN
                n = min(steps - at, <Py_ssize_t>LT_SCAN)
                for t in range(n):
                    shocks[t] = noise[path, at + t]
                scan(shocks, staged, n, decay, scale, last)
                last = staged[n - 1]
                for t in range(n):
                    out[path, at + t] = staged[t]


cdef object aligned_zeros(Py_ssize_t rows, Py_ssize_t width):
    """Return zeros that start on a cache line, so that no vector straddles two."""
    cdef double[::1] space = np.zeros(rows * width + 8)
    cdef Py_ssize_t skip = (-<Py_ssize_t>&space[0] & 63) // 8
    return np.asarray(space)[skip : skip + rows * width].reshape(rows, width)


def vector_path(
    const uint64_t[::1] seed,
    const double[:, ::1] noise,
    const double[:, :] transition not None,
    const double[:, :] loadings not None,
    const double[:] previous not None,
    double[:, :] out not None,
):
    """Fill out[t] with the states that follow `previous` under x' = transition x + loadings noise.

    The noise is standard normal, drawn from the seed, unless it is given.
    """
    cdef Py_ssize_t size = transition.shape[0], shocks = loadings.shape[1], steps = out.shape[0]
    cdef Py_ssize_t width = (size + LT_LANES - 1) // LT_LANES * LT_LANES, at = 0, n, t, i
    cdef bint drawn = noise is None
    cdef lt_generator state
    if not (size and shocks and size == transition.shape[1] == loadings.shape[0] == previous.shape[0]):
        raise ValueError("transition, loadings and previous disagree in shape")
    if out.shape[1] != size or not (
        seed is not None and seed.shape[0] == SEED_WORDS if drawn
        else noise.shape[0] == steps and noise.shape[1] == shocks
    ):
        raise ValueError("out, the seed or the noise has the wrong shape")
    cdef double[:, ::1] columns = aligned_zeros(size + shocks, width)
    cdef double[:, ::1] states = aligned_zeros(BATCH + 1, width)
    cdef double[::1] normals = np.empty(BATCH * shocks)
    cdef size_t[::1] spans = np.empty(width, np.uintp)
    cdef lt_system system = lt_system(&columns[0, 0], size, shocks, width, &spans[0])
    np.asarray(columns)[:, :size] = np.hstack([transition, loadings]).T
    states[0, :size] = previous
    if drawn:
        seed_lanes(&state, &seed[0])
    with nogil:
        while at < steps:
            n = min(steps - at, <Py_ssize_t>BATCH)
            for i in range(shocks if drawn else 0):
                form.normals(&state, &normals[i * BATCH], BATCH, lt_rows(&normals[0], 0))
            if not drawn:
                memcpy(&normals[0], &noise[at, 0], n * shocks * sizeof(double))
            form.propagate(&system, &normals[0], &states[0, 0], n)
            for t in range(n):
                for i in range(size):
                    out[at + t, i] = states[t + 1, i]
            memcpy(&states[0, 0], &states[n, 0], width * sizeof(double))
            at += n


def add_memory(double[:] path not None, double decay, double previous):
    """Add previous * decay^(t + 1) to path[t]: a path that follows 0 becomes one that follows `previous`."""
    cdef double powers[LT_SCAN]
    cdef double power = 1.0, negligible = fabs(previous) * 1e-18
    cdef Py_ssize_t at = 0, t, n
    with nogil:
        for t in range(LT_SCAN):
            power = power * decay if power > 1e-30 else 0.0
            powers[t] = power
        while at < path.shape[0] and fabs(previous) > negligible:
            n = min(path.shape[0] - at, <Py_ssize_t>LT_SCAN)
            for t in range(n):
                path[at + t] += previous * powers[t]
            previous *= power
            at += n
