"""A penalty's marginal risk c = R'(π), and its inverse: the ideal position for each c."""

from __future__ import annotations

import math

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._models.risks import ConvexRisk, PowerRisk, Risk
from lintrade._solvers.problem import invert

TOO_FLAT = (
    "risk is too flat to limit the position: it must be strictly convex and grow faster than any line, "
    "or else give max_position"
)


class PowerSizing:
    """A penalty's derivative and its inverse, for expected returns of about `unit`.

    `size` is the position that such a return calls for, and `stiffness` the relative change of marginal
    risk that moves a position by its own size.
    """

    def __init__(self, risk: PowerRisk, unit: float, cap: float) -> None:
        self._factor, self.stiffness = risk.aversion * risk.exponent, risk.exponent - 1
        self.size = min(float(self.ideal(np.array([unit]))[0]), cap)
        if not 1e-150 < self.size < 1e150:
            raise ValueError(
                f"risk makes the ideal position {self.size:.3g} for a typical predictor, which cannot be "
                "worked with: change the penalty, or give max_position"
            )

    def marginal(self, position: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return self._factor * np.copysign(abs(position) ** self.stiffness, position)

    def ideal(self, marginal: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.copysign((abs(marginal) / self._factor) ** (1 / self.stiffness), marginal)


class ConvexSizing:
    """`PowerSizing` for a caller's penalty, which may be infinite or undefined beyond some position."""

    stiffness = 1.0

    def __init__(self, risk: ConvexRisk, unit: float, cap: float) -> None:
        self._risk = risk
        size = min(self._curving_size(unit), cap)
        self.size = size if math.isfinite(size) else 1.0
        self._check_convex()
        if math.isinf(size):
            raise ValueError(TOO_FLAT)
        self._least_step = self._choose_step(unit) if risk.derivative is None else 0.0

    def marginal(self, position: Floats) -> Floats:
        if self._risk.derivative is None:
            return self._differences(position, self._least_step)
        slope = checks.call("risk's derivative", self._risk.derivative, position, finite=False, nan=True)
        return np.where(
            np.isfinite(self._penalty(position)) & np.isfinite(slope), slope, np.copysign(np.inf, position)
        )

    def ideal(self, marginal: Floats) -> Floats:
        """Return the position with each marginal risk; infinite where the penalty never gets that steep."""
        ends = np.array([-self.size, self.size])
        for _ in range(60):
            short = self.marginal(ends) * (-1, 1) < (-marginal.min(), marginal.max())
            if not short.any():
                break
            ends[short] *= 2
        # Where the penalty has a straight stretch, take the end of it nearer to zero.
        found = invert(self.marginal, np.where(marginal < 0, np.nextafter(marginal, 1), marginal), *ends)
        lowest, highest = self.marginal(ends)
        found[marginal < lowest], found[marginal > highest] = -np.inf, np.inf
        found[(marginal == self.marginal(np.zeros(1))) | (abs(found) < 1e-100 * self.size)] = 0.0
        return found

    def _penalty(self, position: Floats) -> Floats:
        values = checks.call("risk", self._risk.penalty, position, finite=False, nan=True)
        return np.where(np.isfinite(values), values, np.inf)

    def _differences(self, position: Floats, least_step: float) -> Floats:
        step = least_step + 1e-7 * abs(position)
        right, left = self._penalty(position + step), self._penalty(position - step)
        with np.errstate(over="ignore", invalid="ignore"):
            slope = (right - left) / (2 * step)
        return np.where(np.isfinite(slope), slope, np.copysign(np.inf, position))

    def _curving_size(self, unit: float) -> float:
        """Return the size where the slope has grown by `unit`: the last, since rounding fakes tiny ones."""
        sizes, at_zero = np.ldexp(np.ones(122), np.arange(-60, 62)), self._risk._penalty(np.zeros(1))[0]
        both = self._penalty(sizes) + self._penalty(-sizes)
        with np.errstate(over="ignore", invalid="ignore"):
            curving = both[1:] - 2 * both[:-1] + 2 * at_zero
            curved = np.isinf(both[1:]) | (curving > unit * sizes[:-1] + 1e-12 * abs(both[1:]))
        starts = np.flatnonzero(curved[1:] & ~curved[:-1])
        return float(sizes[starts[-1] + 1]) if len(starts) else math.inf

    def _choose_step(self, unit: float) -> float:
        """Return the finite-difference step: short to keep a kink sharp, but above the penalty's rounding."""
        near = self._penalty(self.size * (0.37 + 1e-5 * np.arange(64) * math.pi))
        near = near if np.isfinite(near).all() else np.zeros(8)
        rounding = max(float(np.median(abs(np.diff(near, 4)))) / 4, 3e-17 * float(abs(near).max()))
        step = max(1e-7 * self.size, rounding / (1e-8 * unit))
        x = self.size * np.linspace(-4.1, 3.9, 33)
        short, long = self._differences(x, step), self._differences(x, 2 * step)
        known = np.isfinite(short + long)
        blurred = abs(long[known] - short[known]) > 1e-6 * (unit + abs(short[known]))
        if step > 1e-6 * self.size and blurred.any():
            raise ValueError(
                "risk loses too many digits to rounding to be differentiated numerically: drop any constant "
                "from it, or give its derivative with ConvexRisk"
            )
        return step

    def _check_convex(self) -> None:
        for reach in (1, 8, 128):
            x = self.size * reach * np.linspace(-1, 1, 513)
            values = self._penalty(x)
            x, values = x[np.isfinite(values)], values[np.isfinite(values)]
            slopes = np.diff(values) / np.diff(x)
            slack = 1e-9 * (abs(values[1:]) + abs(values[:-1]) + 100 * np.median(abs(values))) / np.diff(x)
            if (broken := np.diff(slopes) < -slack[1:]).any():
                raise ValueError(
                    f"risk must be convex, but its slope falls at position {x[1:][broken.argmax()]:.6g}"
                )
            if self._risk.derivative is not None:
                given = self.marginal(x)
                if (broken := (given[:-1] > slopes + slack) | (given[1:] < slopes - slack)).any():
                    raise ValueError(
                        f"risk's derivative does not match its penalty near {x[broken.argmax()]:.6g}"
                    )


def sizing_for(risk: Risk, unit: float, caps: tuple[float, float] | None) -> PowerSizing | ConvexSizing:
    cap = math.inf if caps is None else max(caps)
    return PowerSizing(risk, unit, cap) if isinstance(risk, PowerRisk) else ConvexSizing(risk, unit, cap)
