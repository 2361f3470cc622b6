"""The paper's closed forms, for a Gaussian OU predictor.

They are continuous-time limits or expansions; `lintrade.solve` gives the exact discrete answer. With
``η = cost ε^1.5 / β`` they keep their relative accuracy from η = 1e-12 to 1e12.

Every function takes an `OU`, or a pair ``(epsilon, beta)`` of arrays, and broadcasts its arguments.

Examples
--------
>>> lt.analytic.continuous_threshold((1e-3, [1e-4, 1e-3]), cost=1.0).round(5)
array([0.0027 , 0.01165])
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.labels import labels_of
from lintrade._models.predictors import OU

__all__ = [
    "continuous_exit_gain",
    "continuous_flip_rate",
    "continuous_pnl_rate",
    "continuous_reversal_probability",
    "continuous_threshold",
    "corrected_threshold",
    "cube_root_threshold",
    "integrated_threshold",
    "large_beta_threshold",
    "naive_threshold",
    "regime",
]

_Parameters: TypeAlias = OU | tuple[ArrayLike, ArrayLike]

# -ζ(1/2) / √(2π): by how many β a Gaussian walk overshoots a distant barrier, on average.
_OVERSHOOT = 0.5825971579390107


def naive_threshold(model: _Parameters, cost: ArrayLike) -> Any:
    """``cost ε``: trade once the whole expected move ``p / ε`` covers the cost. The limit η ≫ 1."""
    epsilon, _, gamma = _arguments(model, cost=cost)
    return _labelled(model, gamma * epsilon, cost)


def cube_root_threshold(model: _Parameters, cost: ArrayLike) -> Any:
    """``(3 cost β² / 2)^(1/3)``: the limit η ≪ 1, while β ≪ cost."""
    _, beta, gamma = _arguments(model, cost=cost)
    return _labelled(model, np.cbrt(1.5 * gamma) * np.cbrt(beta) ** 2, cost)


def large_beta_threshold(model: _Parameters, cost: ArrayLike, *, order: int = 1) -> Any:
    """``cost - (1 - ε) √(2/π) cost² / β``, for β ≫ cost; ``order=0`` is the limit, `cost` itself."""
    epsilon, beta, gamma = _arguments(model, cost=cost)
    if checks.count("order", order) > 1:
        raise ValueError(f"order must be 0 or 1, not {order}")
    return _labelled(model, gamma * (1 - order * (1 - epsilon) * math.sqrt(2 / math.pi) * gamma / beta), cost)


def continuous_threshold(model: _Parameters, cost: ArrayLike) -> Any:
    """The paper's threshold ``β / √ε F⁻¹(η)``, with ``F(x) = x - Dawson(x)``."""
    epsilon, beta, gamma = _arguments(model, cost=cost)
    return _labelled(model, _continuous(epsilon, beta, gamma), cost)


def corrected_threshold(model: _Parameters, cost: ArrayLike) -> Any:
    """The continuous threshold less the mean overshoot ``0.5826 β``, kept within ``[cost ε, cost]``.

    It is close to the exact threshold while that is several β, and worthless below β / 2.
    """
    epsilon, beta, gamma = _arguments(model, cost=cost)
    return _labelled(
        model, np.clip(_continuous(epsilon, beta, gamma) - _OVERSHOOT * beta, gamma * epsilon, gamma), cost
    )


def integrated_threshold(integrated_std: ArrayLike, cost: ArrayLike) -> Any:
    """The threshold on the whole expected move ``p∞ = p / ε``, from its standard deviation alone.

    It is ``cost H(√2 σ∞ / cost)`` with ``H(x) = x F⁻¹(1 / x)``.
    """
    size = math.sqrt(2) * _positive("integrated_std", integrated_std)
    return _labelled(None, size * _inverse(checks.sizes("cost", cost) / size), integrated_std, cost)


def regime(model: _Parameters, cost: ArrayLike) -> Any:
    """Which limit is nearest: ``"naive"`` (η > 1), ``"large_beta"`` (β > cost) or ``"cube_root"``."""
    epsilon, beta, gamma = _arguments(model, cost=cost)
    weak = gamma * epsilon**1.5 > beta
    return _labelled(model, np.where(beta > gamma, "large_beta", np.where(weak, "naive", "cube_root")), cost)


def continuous_exit_gain(model: _Parameters, threshold: ArrayLike, p: ArrayLike) -> Any:
    """``L(p)``: the expected sum of the predictor from `p` until it leaves ``(-threshold, threshold)``."""
    epsilon, beta, x, y = _channel(model, threshold, p)
    # L ∝ y - x I(y) / I(x) with I(x) = ∫₀ˣ exp(v²) dv; for small x its leading terms cancel.
    near_x, near_y = np.minimum(x, 1), np.clip(y, -1, 1)
    excess_x, excess_y = _mean_excess(near_x), _mean_excess(near_y)
    gain = np.where(x < 1, y * (excess_x - excess_y) / (1 + excess_x), y - x * _integral_ratio(y, x))
    return _labelled(model, gain * beta / epsilon**1.5, threshold, p)


def continuous_reversal_probability(model: _Parameters, threshold: ArrayLike, p: ArrayLike) -> Any:
    """``P(p)``: the probability of reaching ``-threshold`` from `p` before ``+threshold``."""
    _, _, x, y = _channel(model, threshold, p)
    return _labelled(model, (1 - _integral_ratio(y, x)) / 2, threshold, p)


def continuous_flip_rate(model: _Parameters, threshold: ArrayLike) -> Any:
    """Reversals per step, ``ε / (π erfi(x))`` with ``x = threshold √ε / β``; infinite at 0."""
    epsilon, beta, q = _arguments(model, threshold=threshold)
    return _labelled(model, _flip_rate(epsilon, beta, q), threshold)


def continuous_pnl_rate(model: _Parameters, threshold: ArrayLike, cost: ArrayLike) -> Any:
    """Net P&L per step at a cap of 1: each reversal nets ``2 (threshold / ε - cost)``."""
    epsilon, beta, q, gamma = _arguments(model, threshold=threshold, cost=cost)
    with np.errstate(invalid="ignore"):
        rate = _flip_rate(epsilon, beta, q) * 2 * (q / epsilon - gamma)
    return _labelled(
        model, np.where((q == 0) & (gamma == 0), beta / np.sqrt(np.pi * epsilon), rate), threshold, cost
    )


def _dawson(x: Floats) -> Floats:
    from scipy.special import dawsn

    return dawsn(x)


def _mean_excess(x: Floats) -> Floats:
    """Return the mean of exp(v²) - 1 over [0, x], for |x| <= 1."""
    return np.polyval([1 / (math.factorial(n) * (2 * n + 1)) for n in range(20, 0, -1)], x * x) * x * x


def _integral_ratio(y: Floats, x: Floats) -> Floats:
    """Return I(y) / I(x), where I(x) = ∫₀ˣ exp(v²) dv."""
    return np.exp((y - x) * (y + x)) * _dawson(y) / _dawson(x)


def _inverse(eta: Floats) -> Floats:
    """Return F⁻¹(η), by Newton's method on log F against log x, whose slope falls from 3 to 1."""
    target = np.clip(eta, 1e-30, 1e9)
    x = np.maximum(np.cbrt(1.5 * target), target)
    for _ in range(6):
        near = np.minimum(x, 1)
        small = near * np.exp(-near * near) * (np.expm1(near * near) - _mean_excess(near))
        value = np.where(x < 1, small, x - _dawson(x))
        x = x * (target / value) ** (value / (2 * x * x * _dawson(x)))
    return np.where(eta < 1e-30, np.cbrt(1.5 * eta), np.where(eta > 1e9, eta, x))


def _continuous(epsilon: Floats, beta: Floats, cost: Floats) -> Floats:
    return beta / np.sqrt(epsilon) * _inverse(cost * epsilon**1.5 / beta)


def _flip_rate(epsilon: Floats, beta: Floats, threshold: Floats) -> Floats:
    x = threshold * np.sqrt(epsilon) / beta
    with np.errstate(divide="ignore"):
        return epsilon * np.exp(-x * x) / (2 * math.sqrt(math.pi) * _dawson(x))


def _channel(model: _Parameters, threshold: ArrayLike, p: ArrayLike) -> tuple[Floats, Floats, Floats, Floats]:
    epsilon, beta = _arguments(model)
    q, start = np.broadcast_arrays(_positive("threshold", threshold), checks.finite_floats("p", p))
    if (outside := abs(start) > q).any():
        raise ValueError(f"p must lie within the threshold {q[outside][0]}, but is {start[outside][0]}")
    return epsilon, beta, q * np.sqrt(epsilon) / beta, start * np.sqrt(epsilon) / beta


def _positive(name: str, values: ArrayLike) -> Floats:
    array = checks.finite_floats(name, values)
    checks.refuse(name, array, lambda x: x <= 0, "be positive")
    return array


def _arguments(model: Any, **sizes: ArrayLike) -> tuple[Floats, ...]:
    if isinstance(model, OU):
        if model.noise is not None:
            raise ValueError(
                "the closed forms hold for Gaussian noise only; use lintrade.solve for this model"
            )
        epsilon, beta = np.asarray(model.epsilon), np.asarray(model.beta)
    elif isinstance(model, tuple) and len(model) == 2:
        epsilon, beta = _positive("epsilon", model[0]), _positive("beta", model[1])
        checks.refuse("epsilon", epsilon, lambda x: x > 1, "be in (0, 1]")
    else:
        raise TypeError(f"model must be an OU or a pair (epsilon, beta), not {type(model).__name__}")
    return tuple(np.broadcast_arrays(epsilon, beta, *(checks.sizes(*item) for item in sizes.items())))


def _labelled(model: Any, result: Any, *inputs: Any) -> Any:
    """Return the result with the labels of the pandas arguments, or as a scalar if it has no dimensions."""
    labelled = [v for v in (*inputs, *(model if isinstance(model, tuple) else ())) if checks.is_pandas(v)]
    for other in labelled[1:]:
        if other.ndim != labelled[0].ndim or not all(
            a.equals(b) for a, b in zip(other.axes, labelled[0].axes, strict=True)
        ):
            raise ValueError("the pandas arguments have different labels; match them first, with .align()")
    if labelled and labelled[0].shape == np.shape(result):
        return labels_of(labelled[0]).over_time(result)
    return result if np.ndim(result) else result.item()
