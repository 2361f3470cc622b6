"""A rule that runs one tick at a time."""

from __future__ import annotations

import copyreg
import os
from typing import Any, NamedTuple, Protocol

import numpy as np

from lintrade._base import checks
from lintrade._base.public import public
from lintrade._kernels.tick import Core
from lintrade._solvers.horizon.solve import HorizonSolution
from lintrade._trading.rules import Rule, rule_of


class SignalMap(Protocol):
    """The linear map ``slope * (signal - center)`` that a trader takes from a `Calibration`."""

    @property
    def slope(self) -> float: ...
    @property
    def center(self) -> float: ...


class CInterface(NamedTuple):
    """``update(state, signal)`` is `Trader.update` as a C function, for ctypes and Numba.

    `state` is the trader's address. For a rule from `solve_regimes`, the present regime is a third argument.
    """

    update: Any
    state: int


class State(NamedTuple):
    """A trader's whole state, as it is pickled and saved."""

    rule: Rule
    slope: float
    center: float
    position: float
    step: int
    max_position: tuple[float, float] | None


@public
class Trader(Core):
    """A compiled rule with its position: one tick in, the position out, exactly as in `backtest`.

    A trader can be pickled, copied and saved. It keeps what it needs to trade, and nothing of the model.

    Parameters
    ----------
    rule : float, array, or the result of a solver
        As for `backtest`.
    max_position : float or (short, long), optional
        As for `backtest`.
    calibration : Calibration, optional
        With it, `update` takes the raw signal rather than the predictor.
    position : float
        The position held before the first tick.

    Examples
    --------
    >>> trader = lt.Trader(lt.solve(lt.OU(0.1, 0.1), cost=1.0), max_position=5)
    >>> [trader.update(p) for p in (0.1, 0.3, -0.2, -0.25)]
    [0.0, 5.0, 5.0, -5.0]
    """

    __slots__ = ("_max_position",)

    def __init__(
        self,
        rule: Any,
        max_position: Any = None,
        *,
        calibration: SignalMap | None = None,
        position: float = 0.0,
    ) -> None:
        self._max_position = None if max_position is None else checks.caps(max_position, open_ended=True)
        compiled, position = _compile(rule, self._max_position), checks.real("position", position)
        if not -compiled.caps[0] <= position <= compiled.caps[1]:
            raise ValueError(f"position must lie within max_position {compiled.caps}, not at {position}")
        self._install(
            compiled, *((1.0, 0.0) if calibration is None else _slope_and_center(calibration)), position, 0
        )

    def set_rule(self, rule: Any, *, max_position: Any = None, calibration: SignalMap | None = None) -> None:
        """Trade another rule from the next tick on, keeping the position as far as the caps allow.

        The calibration, and a `max_position` given earlier, stay unless new ones are given. One threshold
        for each step starts at its first. If anything is refused, the trader is unchanged.
        """
        caps = self._max_position if max_position is None else checks.caps(max_position, open_ended=True)
        compiled, state = _compile(rule, caps), self._state()
        line = (state.slope, state.center) if calibration is None else _slope_and_center(calibration)
        self._install(compiled, *line, min(max(self.position, 0.0 - compiled.caps[0]), compiled.caps[1]), 0)
        self._max_position = caps

    def set_position(self, position: float) -> float:
        """Tell the trader what is really held, as after a partial fill, and return the position to hold.

        That is the same position, cut down to `max_position` if it lies beyond.
        """
        return self._set_position(checks.real("position", position))

    @property
    def ctypes(self) -> CInterface:
        """The C function and the address of the state; valid while this trader lives."""
        import ctypes

        function, state = self._addresses()
        regime = () if self._state().rule.regimes is None else (ctypes.c_int64,)
        signature = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_size_t, ctypes.c_double, *regime)
        return CInterface(signature(function), state)

    def __reduce__(self) -> tuple[Any, ...]:
        state = self._state()
        return copyreg.__newobj__, (type(self),), state._asdict() | {"rule": state.rule.plain()}  # type: ignore[attr-defined]

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._resume(State(**state)._replace(rule=Rule.from_plain(**state["rule"])))

    def _state(self) -> State:
        return State(*self._snapshot(), self._max_position)

    def _resume(self, state: State) -> None:
        self._install(state.rule, state.slope, state.center, state.position, state.step)
        self._max_position = state.max_position

    def __repr__(self) -> str:
        state = self._state()
        rule = state.rule
        what = f"threshold={rule.threshold:.6g}" if rule.table is None else "band"
        if rule.policy is not None:
            what = "impact policy"
        if rule.regimes is not None:
            what = f"{len(rule.regimes)} regimes"
        if rule.schedule is not None:
            what = f"step {state.step} of {len(rule.schedule)}"
        return f"Trader({what}, max_position={rule.caps}, position={state.position:.6g})"


def restore(*state: Any) -> Trader:
    """Rebuild a trader from the fields of a `State`."""
    trader = Trader.__new__(Trader)
    trader._resume(State(*state))
    return trader


def get_include() -> str:
    """The directory of ``lintrade.h``, for a C or Cython build.

    Examples
    --------
    >>> import os
    >>> os.listdir(lt.get_include())
    ['lintrade.h']
    """
    return os.path.join(os.path.dirname(os.path.dirname(os.path.abspath(__file__))), "include")


def _compile(rule: Any, max_position: Any) -> Rule:
    compiled = rule_of(rule, max_position)._replace(risk=None)
    if compiled.schedule is None:
        return compiled
    schedule = compiled.schedule if isinstance(rule, HorizonSolution) else checks.sizes("rule", rule)
    if schedule.ndim != 1 or not len(schedule):
        raise ValueError(f"rule must be one threshold for each step, not an array of shape {schedule.shape}")
    return compiled._replace(schedule=np.array(schedule, order="C"))


def _slope_and_center(calibration: Any) -> tuple[float, float]:
    if not (hasattr(calibration, "slope") and hasattr(calibration, "center")):
        raise TypeError(f"calibration must be a result of calibrate, not {type(calibration).__name__}")
    return checks.real("slope", calibration.slope), checks.real("center", calibration.center)
