"""Paths of a predictor."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lintrade._base import checks
from lintrade._base.assets import Assets
from lintrade._base.checks import Floats
from lintrade._base.frames import indexed
from lintrade._base.labels import labels_of
from lintrade._base.parallel import SERIAL, Pool, check_stop, make_pool
from lintrade._base.types import Column
from lintrade._kernels import simulator
from lintrade._models.factors import Factors
from lintrade._models.laws import Law, LinearLaw, ShockLaw
from lintrade._models.noise import NormalNoise
from lintrade._models.predictors import Model, law_of

if TYPE_CHECKING:
    from concurrent.futures import Executor

# Each segment of a path has its own stream and starts from zero; the decayed end of the segment before
# is added afterwards. That is what lets workers share one path. Changing it changes every long path.
_SEGMENT = 1 << 20
_CACHED = 1 << 18
_LONGEST_BURN_IN = 10**6


class _Options(TypedDict, total=False):
    rng: Any
    start: ArrayLike | None
    out: Floats | None
    workers: int
    executor: Executor | None


@overload
def simulate(
    model: Model, steps: int, *, paths: int, innovations: Floats | None = None, **options: Unpack[_Options]
) -> np.ndarray[tuple[int, int], np.dtype[np.float64]]: ...
@overload
def simulate(
    model: Model,
    steps: int,
    *,
    paths: None = None,
    innovations: Floats | Column | None = None,
    **options: Unpack[_Options],
) -> Floats: ...
@overload
def simulate(
    model: Model,
    steps: int,
    *,
    paths: int | None = None,
    innovations: ArrayLike | None = None,
    **options: Unpack[_Options],
) -> Any: ...
@overload
def simulate(
    model: Factors,
    steps: int,
    *,
    paths: int | None = None,
    innovations: ArrayLike | None = None,
    **options: Unpack[_Options],
) -> Floats: ...
def simulate(
    model: Model | Factors,
    steps: int,
    *,
    rng: Any = None,
    paths: int | None = None,
    start: ArrayLike | None = None,
    innovations: ArrayLike | None = None,
    out: Floats | None = None,
    workers: int = 1,
    executor: Executor | None = None,
) -> Any:
    """Simulate a predictor.

    Parameters
    ----------
    model : OU, MarkovPredictor or Factors
        `Factors` give their state, along a last axis; `start` and `innovations` have that axis too. Each
        innovation is in units of its factor's own shock, and any correlation between them is yours to put in.
    steps : int
        The length of a path, its starting value included.
    rng : seed or numpy.random.Generator, optional
        Anything `numpy.random.default_rng` takes. One seed gives one result on every SIMD form and
        with any number of workers.
    paths : int, optional
        The number of columns. Without it the result has one dimension.
    start : float or one value per path, optional
        The first value. By default it is drawn from the stationary law.
    innovations : array, optional
        The shocks to use instead of random ones: ``innovations[t]`` takes ``p[t]`` to ``p[t + 1]``.
        It has ``steps - 1`` rows, or `steps` with the last unused.
    out : float64 array, optional
        Where to write. With several paths, Fortran order is the faster one.
    workers : int
        Threads to use; -1 for one per core.
    executor : concurrent.futures.Executor, optional
        Where to run instead of on threads. It is sent seeds and parameters.

    Returns
    -------
    array of shape (steps,) or (steps, paths), and for `Factors` (steps, factors) or (steps, paths, factors)

    Examples
    --------
    >>> lt.simulate(lt.OU(0.5, 1.0), 4, start=8.0, innovations=[0, 0, 1])
    array([8., 4., 2., 2.])
    """
    steps, pool = checks.count("steps", steps), make_pool(workers, executor)
    if isinstance(model, Factors):
        return _simulate_factors(model, steps, rng, paths, start, innovations, out)
    law = law_of(model)
    shocks = None if innovations is None else checks.finite_floats("innovations", innovations)
    if (
        shocks is not None
        and shocks.ndim == 2
        and not isinstance(start, (int, float, list, np.ndarray, type(None)))
    ):
        paths_named = Assets.of(
            labels_of(indexed("innovations", innovations)), shocks.shape[1], "the columns of innovations"
        )
        start = paths_named.each("start", start)
    first = None if start is None else checks.finite_floats("start", start)
    shape = _shape(steps, paths, first, shocks, out)
    if shocks is not None and not isinstance(law, ShockLaw):
        raise ValueError("innovations need a model with a noise term, not one given by its transition law")
    out = _output(out, shape, "F")
    if out.size:
        generator = np.random.default_rng(rng)
        rows = np.atleast_2d(np.asarray(out).T)
        if shocks is not None:
            shocks = np.atleast_2d((shocks.copy() if np.may_share_memory(shocks, out) else shocks).T)
        rows[:, 0] = stationary_start(law, generator, len(rows)) if first is None else first
        continue_paths(law, generator, rows[:, 0].copy(), rows[:, 1:], pool, shocks)
        if not np.isfinite(rows[:, -1]).all():
            raise ValueError("the path overflowed: beta, start or the innovations are too large")
    labels = labels_of(innovations)
    return labels.over_time(out) if labels.index is not None and len(labels.index) == steps else out


def _output(out: Any, shape: tuple[int, ...], order: Literal["C", "F"]) -> Floats:
    if out is None:
        return np.empty(shape, order=order)
    if not (isinstance(out, np.ndarray) and out.dtype == np.float64 and out.flags.behaved):
        raise ValueError("out must be a writable, aligned float64 array in native byte order")
    if out.shape != shape:
        raise ValueError(f"out must have shape {shape}, not {out.shape}")
    return out


def _simulate_factors(
    model: Factors, steps: int, rng: Any, paths: Any, start: Any, innovations: Any, out: Any
) -> Floats:
    size, generator = len(model.loadings), np.random.default_rng(rng)
    row = (size,) if paths is None else (checks.count("paths", paths), size)
    result = _output(out, (steps, *row), "C")
    states = result[:, np.newaxis] if paths is None else result
    first = None if start is None else checks.finite_floats("start", start)
    if first is not None and first.shape not in ((), (size,), row):
        raise ValueError(f"start must have shape {row}, not {first.shape}")
    shocks = None if innovations is None else np.array(checks.finite_floats("innovations", innovations))
    if shocks is not None and shocks.shape not in ((steps, *row), (steps - 1, *row)):
        raise ValueError(
            f"innovations must have shape {(steps - 1, *row)} or {(steps, *row)}, not {shocks.shape}"
        )
    for path in range(states.shape[1] if steps else 0):
        own = states[:, path]
        own[0] = (
            model._stationary_start(generator)
            if first is None
            else np.broadcast_to(first, states.shape[1:])[path]
        )
        if shocks is None:
            at = 1
            for piece in model._pieces(generator, own[0], steps - 1):
                own[at : at + len(piece)], at = piece, at + len(piece)
        else:  # in units of each factor's own shock, as for an OU
            given = np.ascontiguousarray(
                shocks.reshape(len(shocks), states.shape[1], size)[: steps - 1, path]
            )
            simulator.vector_path(
                None, given, model.transition, np.diag(model.covariance.diagonal() ** 0.5), own[0], own[1:]
            )
    if not np.isfinite(result[-1:]).all():
        raise ValueError("the path overflowed: start or the innovations are too large")
    return result


def _shape(steps: int, paths: Any, first: Floats | None, shocks: Floats | None, out: Any) -> tuple[int, ...]:
    if paths is not None:
        columns: tuple[int, ...] = (checks.count("paths", paths),)
    elif shocks is not None:
        columns = shocks.shape[1:2]
    else:
        columns = np.shape(out)[1:2] if first is None or not first.ndim else first.shape[:1]
    if first is not None and first.shape not in ((), columns):
        raise ValueError(f"start must be one value, or one for each path, not shape {first.shape}")
    if shocks is not None and shocks.shape not in ((steps, *columns), (steps - 1, *columns)):
        raise ValueError(
            f"innovations must have shape {(steps - 1, *columns)} or {(steps, *columns)}, not {shocks.shape}"
        )
    return steps, *columns


def stationary_start(law: Law, rng: np.random.Generator, paths: int) -> Floats:
    """Exact for a Gaussian OU; otherwise a normal guess, run for ten relaxation times."""
    if law.reversion is None:
        raise ValueError("this predictor does not revert to zero, so it has no stationary law: give start")
    p = law.scale * rng.standard_normal(paths)
    if isinstance(law, LinearLaw):
        if isinstance(law.noise, NormalNoise):
            return p
        remaining = math.ceil(10 / law.epsilon)
        if remaining > _LONGEST_BURN_IN and math.isfinite(law.noise.std):
            return p * (law.noise.std / law.noise.spread)  # a sum of that many shocks is normal
    else:
        remaining = 100 + math.ceil(10 / law.reversion)
    while remaining:
        burn_in = np.empty((paths, min(remaining, max(_SEGMENT // paths, 1))))
        continue_paths(law, rng, p, burn_in)
        p, remaining = burn_in[:, -1].copy(), remaining - burn_in.shape[1]
    return p


def stream_path(law: Law, rng: np.random.Generator, steps: int) -> Iterator[Floats]:
    """A stationary path in pieces that fit the cache, each overwriting the one before."""
    previous = stationary_start(law, rng, 1)
    # User functions cost more per call than a cache miss does.
    buffer = np.empty((1, min(steps, _CACHED if isinstance(law, LinearLaw) else _SEGMENT // 2)))
    for at in range(0, steps, buffer.shape[1]):
        piece = buffer[:, : steps - at]
        continue_paths(law, rng, previous, piece)
        previous = piece[:, -1].copy()
        yield piece[0]


def continue_paths(
    law: Law,
    rng: np.random.Generator,
    previous: Floats,
    rows: Floats,
    pool: Pool = SERIAL,
    shocks: Floats | None = None,
) -> None:
    """Fill each row with the values that follow `previous`."""
    if isinstance(law, LinearLaw) and shocks is None:
        _linear_paths(law, rng, previous, rows, pool)
        return
    length = max(_SEGMENT // len(rows), 1)
    for at in range(0, rows.shape[1], length):
        piece = rows[:, at : at + length]
        draws = law.draw(rng, piece.shape) if shocks is None else shocks[:, at : at + piece.shape[1]]
        if isinstance(law, LinearLaw):
            simulator.driven_paths(draws, 1 - law.epsilon, law.beta, previous, piece)
        else:
            piece[:] = _nonlinear_paths(law, previous, draws)
        previous = piece[:, -1].copy()


def _linear_paths(
    law: LinearLaw, rng: np.random.Generator, previous: Floats, rows: Floats, pool: Pool
) -> None:
    paths, steps = rows.shape
    group = max(_SEGMENT // max(steps, 64), 1)
    if isinstance(law.noise, NormalNoise):  # each path has its own seed, so the groups may suit the kernel
        group = group // simulator.PATHS_ABREAST * simulator.PATHS_ABREAST or group
    keys = [
        (slice(path, path + group), slice(at, at + _SEGMENT))
        for at in range(0, steps, _SEGMENT)
        for path in range(0, paths, group)
    ]

    def tasks() -> Iterator[tuple[Any, ...]]:
        for key in keys:
            piece = rows[key]
            seeds = rng.integers(0, 2**64, (len(piece), simulator.SEED_WORDS), np.uint64)
            before = previous[key[0]] if key[1].start == 0 else np.zeros(len(piece))
            yield law, seeds, before, piece.shape[1], piece if pool.executor is None else None

    for key, made in zip(keys, pool.map(_segment, tasks()), strict=True):
        if pool.executor is not None:
            rows[key] = made
        if key[1].start:
            simulator.add_memory(rows[key][0], 1 - law.epsilon, rows[key[0].start, key[1].start - 1])


def _segment(
    law: LinearLaw, seeds: NDArray[np.uint64], previous: Floats, steps: int, out: Floats | None
) -> Floats:
    if out is None:
        out = np.empty((len(seeds), steps))
    if isinstance(law.noise, NormalNoise):
        simulator.gaussian_paths(seeds, 1 - law.epsilon, law.beta, previous, out)
    else:
        shocks = law.draw(np.random.default_rng(seeds[0]), out.shape)
        simulator.driven_paths(shocks, 1 - law.epsilon, law.beta, previous, out)
    return out


def _nonlinear_paths(law: Law, previous: Floats, draws: Floats) -> Floats:
    """The step-by-step path, with far fewer calls of the user's functions than it has steps.

    A path is cut into blocks that all run at once from guessed starts. A reverting predictor forgets its
    start, to the last bit, so rerunning the blocks from the ends found soon changes nothing. At worst
    each round settles one block.
    """
    paths, steps = draws.shape
    blocks = max(min(2048 // paths, steps // 256), 1)
    length = -(-steps // blocks)
    shocks = np.resize(draws.T, (blocks, length, paths))
    values = np.empty_like(shocks)
    starts = np.tile(previous, (blocks, 1))
    stale = np.arange(blocks)
    while len(stale):
        p = starts[stale]
        for t in range(length):
            values[stale, t] = p = law.advance(p, shocks[stale, t])
        stale = 1 + np.flatnonzero((starts[1:] != values[:-1, -1]).any(axis=1))
        starts[1:] = values[:-1, -1]
        check_stop()
    return values.reshape(-1, paths)[:steps].T
