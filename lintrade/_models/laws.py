"""Transition laws, in the one form that the operator and the simulator use."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import ArrayFunction, Floats
from lintrade._models.noise import NORMAL_QUARTILE, Noise, method_of

# Lower-tail probabilities whose quantiles cut a conditional density into panels.
_LEVELS = np.concatenate([10.0 ** np.arange(-16, -3), [1e-3, 0.004, 0.015, 0.05, 0.12, 0.22, 0.35]])


class Steps(NamedTuple):
    """The step from each of some points p: the next value is ``p + shift + scale * z``."""

    shift: Floats
    scale: Floats
    breaks: Floats
    """The values of z between which its density is smooth: one row for each point, or one for all."""


class Law(ABC):
    """The law of p' given p. It is symmetric: the law from -p is the mirror image of that from p."""

    reach: float | None = None
    """How far the stationary law extends, once that is known."""

    @abstractmethod
    def steps(self, p: Floats) -> Steps: ...

    @abstractmethod
    def density(self, p: Floats, shift: Floats, z: Floats) -> Floats:
        """Return the density of z, with one row of values for each point."""

    @abstractmethod
    def below(self, p: Floats, level: float) -> Floats:
        """Return Pr(p' <= level | p)."""

    @abstractmethod
    def spread(self, p: Floats) -> Floats:
        """Return the size of a step from p: its interquartile range over that of a standard normal."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """Draw the random input of `advance`."""

    @abstractmethod
    def advance(self, p: Floats, draws: Floats) -> Floats: ...

    def above(self, p: Floats, level: float) -> Floats:
        """Return Pr(p' >= level | p), without the cancellation of 1 - cdf."""
        return self.below(-p, -level)

    def spread_at(self, p: float) -> float:
        return float(self.spread(np.array([p]))[0])

    @cached_property
    def reversion(self) -> float | None:
        """The ε of an OU predictor with about the same range; None if this one does not revert."""
        step = self.spread_at(0.0)
        for size in 2.0 ** np.arange(0, 24, 0.5):
            p = np.array([size * step])
            if -2 * p[0] * self.steps(p).shift[0] >= step**2:
                return 0.5 / float(size) ** 2
        return None

    @cached_property
    def scale(self) -> float:
        """The typical size of the predictor; for one that does not revert, that of a hundred steps."""
        epsilon = self.reversion or 0.005
        return self.spread_at(0.0) / math.sqrt(epsilon * (2 - epsilon))

    def check_assumptions(self) -> None:
        p = self.scale * np.concatenate([[0], np.geomspace(1e-3, 8, 120)])
        self._check_symmetry(p)
        p = np.concatenate([-p[:0:-1], p])
        # With a state-dependent volatility the far quantiles always fall somewhere, and harmlessly; the
        # solvers check what they really need, that the gain crosses the cost once.
        centre = p + self.steps(p).shift
        for quantile, seen in ((centre, 8), (centre - NORMAL_QUARTILE * self.spread(p), 3)):
            near = abs(p) <= seen * self.scale
            fall = np.maximum.accumulate(quantile[near]) - quantile[near]
            if fall.max() > 1e-6 * self.scale:
                raise ValueError(
                    "the predictor must be positively autocorrelated, but a larger p makes the next value "
                    f"smaller near p = {p[near][np.argmax(fall > 1e-6 * self.scale)]:.6g}"
                )

    @abstractmethod
    def _check_symmetry(self, p: Floats) -> None: ...


class ShockLaw(Law):
    """The law of ``p' = p + drift(p) + volatility(p) ξ``."""

    noise: Noise

    @abstractmethod
    def drift(self, p: Floats) -> Floats: ...

    @abstractmethod
    def volatility(self, p: Floats) -> Floats: ...

    def steps(self, p: Floats) -> Steps:
        return Steps(self.drift(p), self.volatility(p), self.noise.breaks[np.newaxis])

    def density(self, p: Floats, shift: Floats, z: Floats) -> Floats:
        return self.noise.pdf(z)

    def below(self, p: Floats, level: float) -> Floats:
        return self.noise.cdf(((level - p) - self.drift(p)) / self.volatility(p))

    def spread(self, p: Floats) -> Floats:
        return self.noise.spread * self.volatility(p)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return self.noise.draw(rng, shape)

    def advance(self, p: Floats, draws: Floats) -> Floats:
        return p + self.drift(p) + self.volatility(p) * draws

    def _check_symmetry(self, p: Floats) -> None:
        _require_equal("mean(-p) = -mean(p)", p, -self.drift(-p) + p, self.drift(p) + p, self.scale)
        _require_equal("volatility(-p) = volatility(p)", p, self.volatility(-p), self.volatility(p), 0.0)


class LinearLaw(ShockLaw):
    def __init__(self, epsilon: float, beta: float, noise: Noise) -> None:
        self.epsilon, self.beta, self.noise = epsilon, beta, noise
        self.reversion = epsilon

    def drift(self, p: Floats) -> Floats:
        return -self.epsilon * p

    def volatility(self, p: Floats) -> Floats:
        return np.full(p.shape, self.beta)


class NonlinearLaw(ShockLaw):
    def __init__(self, mean: ArrayFunction, volatility: ArrayFunction | float, noise: Noise) -> None:
        self._mean, self._volatility, self.noise = mean, volatility, noise

    def drift(self, p: Floats) -> Floats:
        return checks.call("mean", self._mean, p) - p

    def volatility(self, p: Floats) -> Floats:
        if not callable(self._volatility):
            return np.full(p.shape, self._volatility)
        values = checks.call("volatility", self._volatility, p)
        if not (values > 0).all():
            raise ValueError(
                f"volatility must be positive, but is {values.min():.6g} at p = {p.flat[values.argmin()]:.6g}"
            )
        return values


class ConditionalLaw(Law):
    """A law given as a distribution of p' for each p, in which z is the distance from the median."""

    def __init__(self, transition: Callable[[Floats], Any]) -> None:
        self._transition = transition

    def _evaluate(self, p: Floats, x: Any, *names: str) -> Floats:
        p, x = np.broadcast_arrays(p, x)
        return checks.call(
            f"transition(p).{names[0]}",
            lambda flat: method_of(self._transition(flat), *names)(x.flatten()),
            p,
        )

    def _quantile(self, p: Floats, level: Any) -> Floats:
        return self._evaluate(p, level, "ppf", "icdf")

    def steps(self, p: Floats) -> Steps:
        median = self._quantile(p, 0.5)[:, None]
        lower, upper = self._quantile(p[:, None], _LEVELS), -self._quantile(-p[:, None], _LEVELS[::-1])
        breaks = np.maximum.accumulate(np.hstack([lower, median, upper]) - median, axis=1)
        return Steps(median[:, 0] - p, np.ones(len(p)), breaks)

    def density(self, p: Floats, shift: Floats, z: Floats) -> Floats:
        return self._evaluate(p[:, None], (p + shift)[:, None] + z, "pdf")

    def below(self, p: Floats, level: float) -> Floats:
        return self._evaluate(p, level, "cdf")

    def spread(self, p: Floats) -> Floats:
        return (self._quantile(p, 0.75) - self._quantile(p, 0.25)) / (2 * NORMAL_QUARTILE)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return (rng.integers(0, 2**52, shape) + 0.5) / 2**52

    def advance(self, p: Floats, draws: Floats) -> Floats:
        return self._quantile(p, draws)

    def _check_symmetry(self, p: Floats) -> None:
        for level in (0.01, 0.25, 0.5):
            mirrored, own = -self._quantile(-p, 1 - level), self._quantile(p, level)
            _require_equal("the law from -p mirrors the law from p", p, mirrored, own, self.scale)
        p = p[::10]
        shift, _, breaks = self.steps(p)
        nodes, weights = np.polynomial.legendre.leggauss(32)
        radius = np.diff(breaks, axis=1)[..., None] / 2
        z = breaks[:, :-1, None] + radius * (1 + nodes)
        total = (self.density(p, shift, z.reshape(len(p), -1)).reshape(z.shape) * radius * weights).sum(
            axis=(1, 2)
        )
        halves = np.array([self.below(p[i : i + 1], p[i] + shift[i])[0] for i in range(len(p))])
        for name, found, expected in (
            ("density integrates to", total, 1),
            ("cdf at the median is", halves, 0.5),
        ):
            if abs(found - expected).max() > 1e-4:
                worst = np.argmax(abs(found - expected))
                raise ValueError(
                    f"the transition law must be normalised, but from p = {p[worst]:.6g} its {name} "
                    f"{found[worst]:.6g}"
                )


def _require_equal(rule: str, p: Floats, left: Floats, right: Floats, scale: float) -> None:
    broken = abs(left - right) > 1e-8 * (abs(right) + scale)
    if broken.any():
        raise ValueError(
            f"the predictor must be symmetric, so that {rule}; that fails at p = {p[broken][0]:.6g}"
        )
