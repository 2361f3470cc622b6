"""A predictor that is made of several signals."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lintrade._base import checks
from lintrade._base.assets import labelled_row, labelled_square
from lintrade._base.checks import Floats
from lintrade._base.labels import labels_of, matched
from lintrade._base.parallel import check_stop
from lintrade._base.public import public
from lintrade._kernels import simulator
from lintrade._models.covariance import not_semidefinite, symmetric
from lintrade._models.predictors import OU

# Steps that share a stream of random numbers. Changing it changes every long path.
_SEGMENT = 1 << 14


@public
class Factors:
    """The predictor ``p = loadings · x`` of a state that moves as ``x' = transition @ x + noise``.

    Parameters
    ----------
    factors : sequence of OU
        Independent Gaussian predictors, whose sum this is. `from_var` takes any stable Gaussian process.

    Attributes
    ----------
    transition, covariance, loadings : array
        `covariance` is that of the noise.
    stationary_covariance : array
        That of the state.

    Examples
    --------
    >>> model = lt.Factors([lt.OU(0.5, 0.3), lt.OU(0.02, 0.02)])
    >>> round(model.std, 4), lt.simulate(model, 1000, rng=0).shape
    (0.3607, (1000, 2))
    """

    transition: Floats
    covariance: Floats
    loadings: Floats
    stationary_covariance: Floats
    names: tuple[Any, ...] | None

    def __init__(self, factors: Iterable[OU]) -> None:
        models = list(factors) if isinstance(factors, Iterable) else []
        if not models or not all(isinstance(model, OU) for model in models):
            raise TypeError("factors must be a list of one or more OU; for matrices, use Factors.from_var")
        if any(model.noise is not None for model in models):
            raise ValueError("factors must have Gaussian noise")
        self._set(
            np.diag([1 - m.epsilon for m in models]),
            np.diag([m.beta**2 for m in models]),
            np.ones(len(models)),
        )

    @classmethod
    def from_var(
        cls,
        transition: ArrayLike,
        covariance: ArrayLike,
        loadings: ArrayLike,
        names: Sequence[Any] | None = None,
    ) -> Factors:
        """Any stable vector autoregression. The noise may be correlated, or singular.

        Labelled inputs are matched by label. Those labels, or `names`, then pick the columns in `Aim.signal`.
        A crossover of two moving averages of the same returns has one shock:

        Examples
        --------
        >>> lt.Factors.from_var(np.diag([0.9, 0.98]), np.outer([0.1, 0.02], [0.1, 0.02]), [1, -1])
        Factors(2 factors, std=0.17)
        """
        model = cls.__new__(cls)
        given = {
            "transition": labelled_square("transition", transition),
            "covariance": labelled_square("covariance", covariance),
            "loadings": labelled_row("loadings", loadings),
        }
        labelled = {name: values for name, values in given.items() if checks.is_pandas(values)}
        order = next((labels_of(values).index for values in labelled.values()), None)
        for name in labelled:
            for axis in range(np.ndim(given[name])):
                given[name] = matched(name, given[name], axis, order, next(iter(labelled)))
        model._set(**given, names=names if names is not None or order is None else order.tolist())
        return model

    def _set(self, transition: Any, covariance: Any, loadings: Any, names: Any = None) -> None:
        self.names = None if names is None else tuple(names)
        transition, loadings = (
            np.array(checks.finite_floats("transition", transition)),
            np.array(checks.finite_floats("loadings", loadings)),
        )
        if transition.ndim != 2 or not 0 < len(transition) == transition.shape[1]:
            raise ValueError(f"transition must be a square matrix, not shape {transition.shape}")
        covariance = symmetric("covariance", covariance).copy()
        for name, found, due in (
            ("covariance", covariance.shape, transition.shape),
            ("loadings", loadings.shape, transition.shape[:1]),
        ):
            if found != due:
                raise ValueError(f"{name} must have shape {due} to go with the transition, not {found}")
        if self.names is not None and len(set(self.names)) != len(loadings):
            raise ValueError(f"names must be {len(loadings)} different labels, not {self.names}")
        self._radius = float(abs(np.linalg.eigvals(transition)).max())
        if self._radius > 1 - 1e-12:
            raise ValueError(
                f"transition is unstable: it has an eigenvalue of size {self._radius:.6g}, and all must be "
                "below 1"
            )
        self._shocks = square_root(covariance)
        sizes = np.sqrt(covariance.diagonal())
        if (abs(self._shocks @ self._shocks.T - covariance) > 1e-7 * np.outer(sizes, sizes)).any():
            raise not_semidefinite("covariance", covariance)
        self.transition, self.covariance, self.loadings = transition, covariance, loadings
        self.stationary_covariance = self._over(2**48)[1]
        if not 0 < self.std < np.inf:
            raise ValueError(
                f"loadings and covariance give the predictor a standard deviation of {self.std:g}"
            )
        for array in (transition, covariance, loadings, self.stationary_covariance):
            array.flags.writeable = False

    @property
    def std(self) -> float:
        """The stationary standard deviation of the predictor."""
        return math.sqrt(max(float(self.loadings @ self.stationary_covariance @ self.loadings), 0.0))

    def _over(self, steps: int) -> tuple[Floats, Floats, Floats]:
        """The transition, the noise and the summed loadings of a power of two steps, by doubling."""
        transition, noise, loadings = self.transition, self.covariance, self.loadings
        for _ in range(steps.bit_length() - 1):
            noise, loadings = noise + transition @ noise @ transition.T, loadings + loadings @ transition
            transition = transition @ transition
        return transition, (noise + noise.T) / 2, loadings

    def _stationary_start(self, rng: np.random.Generator) -> Floats:
        root = square_root(self.stationary_covariance)
        return np.asarray(root @ rng.standard_normal(len(root))[: root.shape[1]])

    def _pieces(
        self, rng: np.random.Generator, previous: Floats, steps: int, length: int = _SEGMENT
    ) -> Iterator[Floats]:
        """The states that follow `previous`, a piece at a time; each overwrites the one before."""
        buffer = np.empty((min(length, steps), len(previous)))
        for at in range(0, steps, length):
            check_stop()
            piece, seed = buffer[: steps - at], rng.integers(0, 2**64, simulator.SEED_WORDS, np.uint64)
            simulator.vector_path(seed, None, self.transition, self._shocks, previous, piece)
            previous = piece[-1].copy()
            yield piece

    def __getstate__(self) -> dict[str, Any]:
        return {
            "transition": self.transition,
            "covariance": self.covariance,
            "loadings": self.loadings,
            "names": self.names,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Factors) and all(
            map(np.array_equal, self.__getstate__().values(), other.__getstate__().values())
        )

    def __hash__(self) -> int:
        return hash(tuple(self.loadings.tolist()))

    def __repr__(self) -> str:
        return f"Factors({len(self.loadings)} factors, std={self.std:.3g})"


def square_root(covariance: Floats) -> Floats:
    """L with L L' = covariance and as few columns as its rank, by Cholesky's method with pivots.

    Unlike eigenvectors, whose signs are up to LAPACK, it is the same on every machine.
    """
    sizes = np.sqrt(np.maximum(covariance.diagonal(), 0))
    scale = np.where(sizes > 0, sizes, 1.0)
    left, columns = covariance / np.outer(scale, scale), []
    for _ in covariance:
        pivot = int(np.argmax(left.diagonal() >= 0.7 * left.diagonal().max()))  # rounding settles no tie
        if left[pivot, pivot] <= 1e-13:
            break
        columns.append(left[pivot] / np.sqrt(left[pivot, pivot]))
        left = left - np.outer(columns[-1], columns[-1])
    return np.asarray(np.column_stack(columns or [np.zeros(len(sizes))]) * sizes[:, np.newaxis])
