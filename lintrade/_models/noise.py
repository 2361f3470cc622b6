"""Laws of the shock ξ: checked against the paper's assumptions, and cut into smooth panels."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.public import Record, public

NORMAL_QUARTILE = 0.6744897501960817
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_DEGREE = 24
_NEGLIGIBLE = 1e-14
_MOST_PANELS = 2000


@public
@dataclass(frozen=True)
class JumpNoise(Record):
    """A standard normal shock, plus with probability `rate` a normal jump of standard deviation `size`.

    Examples
    --------
    >>> lt.OU(0.01, 0.01, noise=lt.JumpNoise(rate=0.02, size=8))
    OU(epsilon=0.01, beta=0.01, noise=JumpNoise(rate=0.02, size=8.0))
    """

    rate: float
    size: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", checks.non_negative("rate", self.rate))
        object.__setattr__(self, "size", checks.non_negative("size", self.size))
        if self.rate > 1:
            raise ValueError(f"rate is a probability and must be at most 1, not {self.rate}")

    def pdf(self, x: Any) -> Any:
        """The density."""
        wide, square = math.hypot(1, self.size), -0.5 * np.square(x)
        return ((1 - self.rate) * np.exp(square) + self.rate / wide * np.exp(square / wide**2)) / _ROOT_TWO_PI

    def cdf(self, x: Any) -> Any:
        """The distribution function."""
        from scipy.special import ndtr

        return (1 - self.rate) * ndtr(x) + self.rate * ndtr(np.divide(x, math.hypot(1, self.size)))

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Random shocks."""
        rng = np.random.default_rng(random_state)
        return rng.standard_normal(size) * np.where(rng.random(size) < self.rate, math.hypot(1, self.size), 1)

    def std(self) -> float:
        """The standard deviation."""
        return math.sqrt(1 + self.rate * self.size**2)


def method_of(distribution: Any, *names: str) -> Any:
    """Return the first of these methods that exists: SciPy's classic and newer distributions differ."""
    for name in names:
        if callable(method := getattr(distribution, name, None)):
            return method
    raise TypeError(
        f"{type(distribution).__name__} has no {names[0]} method: a continuous SciPy distribution, "
        "or an object like one, is needed"
    )


class _Student(NamedTuple):
    """SciPy's t without its checks of the arguments, which take ten times as long as the formula."""

    freedom: float
    scale: float
    peak: float

    @classmethod
    def of(cls, distribution: Any) -> _Student | None:
        stats = sys.modules.get("scipy.stats")
        if stats is None or type(getattr(distribution, "dist", None)) is not type(stats.t):
            return None
        given = dict(zip(("df", "loc", "scale"), distribution.args, strict=False)) | distribution.kwds
        freedom, scale = given["df"], given.get("scale", 1.0)
        if any(map(np.ndim, given.values())) or given.get("loc", 0) or not (0 < freedom < 1e6 and scale > 0):
            return None
        return cls(float(freedom), float(scale), float(distribution.pdf(0.0)))

    def pdf(self, z: Floats) -> Floats:
        with np.errstate(over="ignore"):
            values = np.square(z / (self.scale * math.sqrt(self.freedom)))
        np.log1p(values, out=values)
        values *= -(self.freedom + 1) / 2
        np.exp(values, out=values)
        values *= self.peak
        return values

    def cdf(self, z: Floats) -> Floats:
        return np.asarray(sys.modules["scipy.special"].stdtr(self.freedom, z / self.scale))


class Noise:
    """A symmetric density with the breaks between which a Gauss rule integrates it."""

    def __init__(self, distribution: Any) -> None:
        if hasattr(distribution, "pmf") and not hasattr(distribution, "pdf"):
            raise ValueError("noise must be continuous: the paper assumes a transition density")
        self.distribution = distribution
        self._pdf, self._cdf = method_of(distribution, "pdf"), method_of(distribution, "cdf")
        self._student = _Student.of(distribution)
        self.spread = self._upper_quartile() / NORMAL_QUARTILE
        self._check_symmetry()
        half = self._panels()
        self.breaks = np.concatenate([-half[:0:-1], half])
        self._check_mass(half)

    def pdf(self, z: Floats) -> Floats:
        if self._student is not None:
            return self._student.pdf(z)
        # A quadrature point can round onto an integrable pole.
        values = checks.call("noise.pdf", self._pdf, z, finite=False)
        return values if np.isfinite(values).all() else np.nan_to_num(values, posinf=0.0)

    def cdf(self, z: Floats) -> Floats:
        return checks.call("noise.cdf", self._cdf, z) if self._student is None else self._student.cdf(z)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        if hasattr(self.distribution, "rvs"):
            return checks.floats("noise", self.distribution.rvs(size=shape, random_state=rng))
        return checks.floats("noise", method_of(self.distribution, "sample")(shape, rng=rng))

    @cached_property
    def std(self) -> float:
        value = float(method_of(self.distribution, "std", "standard_deviation")())
        return math.inf if math.isnan(value) else value

    def _upper_quartile(self) -> float:
        if abs((middle := float(self.cdf(np.zeros(1))[0])) - 0.5) > 1e-7:
            raise ValueError(
                f"noise must be symmetric about zero and normalised, but its cdf at 0 is {middle:.6g}"
            )
        z = 1.0
        while self.cdf(np.array([-z]))[0] > 0.25 and z < 1e150:
            z *= 2
        while self.cdf(np.array([-z / 2]))[0] <= 0.25 and z > 1e-150:
            z /= 2
        grid = z * np.linspace(0.5, 1, 17)
        return float(np.interp(-0.25, -self.cdf(-grid), grid))

    def _check_symmetry(self) -> None:
        z = self.spread * np.geomspace(0.011, 37, 60)
        right, left = self.pdf(z), self.pdf(-z)
        if min(right.min(), left.min()) < 0:
            raise ValueError("noise must have a density that is nowhere negative")
        worst = int(np.argmax(abs(right - left)))
        if abs(right - left)[worst] > 1e-8 * right.max():
            raise ValueError(
                f"noise must be symmetric, but its density is {right[worst]:.6g} at {z[worst]:.6g} "
                f"and {left[worst]:.6g} at {-z[worst]:.6g}"
            )

    def _resolved(self, left: Floats, right: Floats) -> Any:
        """Return whether a polynomial fits the density on each panel, up to its very ends."""
        angles = np.pi * np.arange(_DEGREE + 1) / _DEGREE
        share = np.clip((1 - np.cos(angles)) / 2, 1e-15, 1 - 1e-15)
        z = left[:, None] + (right - left)[:, None] * share
        z = np.clip(z, np.nextafter(left, np.inf)[:, None], np.nextafter(right, 0)[:, None])
        values = self.pdf(z)
        values[:, [0, -1]] /= 2
        last_terms = abs(values @ np.cos(np.outer(angles, np.arange(_DEGREE - 2, _DEGREE + 1)))).max(axis=1)
        error = np.maximum(last_terms / _DEGREE - 1e-14 * values.max(axis=1), 0) * (right - left)
        return (error * np.maximum(1, right / self.spread) < _NEGLIGIBLE) | (right - left < 1e-13 * right)

    def _panels(self) -> Floats:
        """Return the breaks on z >= 0, out to where the tail adds nothing even to the mean of |ξ|."""
        breaks = self.spread * np.concatenate([[0], 3 * 2.0 ** np.arange(100)])
        matters = self.pdf(breaks[1:]) * breaks[1:] ** 2 > 1e-17 * self.spread
        breaks = breaks[: min(np.flatnonzero(matters).max(initial=-1) + 3, len(breaks))]
        support = getattr(self.distribution, "support", None)
        if callable(support) and (end := float(support()[1])) < breaks[-1]:
            breaks = np.append(breaks[breaks < end], end)
        left, right = breaks[:-1], breaks[1:]
        while len(left):
            rough = ~self._resolved(left, right) & (right > 1e-100 * self.spread)
            middle = (left[rough] + right[rough]) / 2
            breaks = np.union1d(breaks, middle)
            left, right = np.append(left[rough], middle), np.append(middle, right[rough])
            if len(breaks) > 50 * _MOST_PANELS:
                break
        # Bisection leaves a ladder of panels on both sides of each kink; most of them can merge again.
        unchanged, offset = 0, 1
        while unchanged < 2 and len(breaks) > 2:
            inner = np.arange(offset, len(breaks) - 1, 2)
            left, right = breaks[inner - 1], breaks[inner + 1]
            spare = inner[self._resolved(left, right) & (right <= 2 * left + 3 * self.spread)]
            breaks, unchanged, offset = (
                np.delete(breaks, spare),
                0 if len(spare) else unchanged + 1,
                3 - offset,
            )
        if len(breaks) > _MOST_PANELS:
            raise ValueError(f"noise has too rough a density to integrate: it needs {len(breaks)} panels")
        return np.asarray(breaks)

    def _check_mass(self, half: Floats) -> None:
        nodes, weights = np.polynomial.legendre.leggauss(16)
        radius = np.diff(half) / 2
        within = 2 * np.cumsum(
            radius * (self.pdf((half[:-1] + radius)[:, None] + np.outer(radius, nodes)) @ weights)
        )
        if abs(within[-1] - 1) > 1e-6:
            raise ValueError(f"noise must be normalised, but its density integrates to {within[-1]:.8g}")
        near = half[1:] < 100 * self.spread
        if abs(within[near] + 2 * self.cdf(-half[1:][near]) - 1).max(initial=0) > 1e-6:
            raise ValueError("noise must be normalised, but its cdf is not the integral of its density")


class NormalNoise(Noise):
    """The standard normal, which needs no checks."""

    spread = std = 1.0
    breaks = np.array([-9.0, -6.0, -3.0, 0.0, 3.0, 6.0, 9.0])

    def __init__(self) -> None:
        pass

    def pdf(self, z: Floats) -> Floats:
        return np.exp(-0.5 * z * z) / _ROOT_TWO_PI

    def cdf(self, z: Floats) -> Floats:
        from scipy.special import ndtr

        return ndtr(z)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return rng.standard_normal(shape)


NORMAL = NormalNoise()


def make_noise(distribution: Any) -> Noise:
    return NORMAL if distribution is None else Noise(distribution)
