"""How each signal is made and scaled."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.display import listed
from lintrade._base.messages import Message, Option
from lintrade._study.market.arrays import rows_with_values
from lintrade._study.market.market import named_signals

_TREND_HALF_LIVES = (2, 8, 32, 128)
_DRIFT = "drift"

_STRAY = 0.005  # of a signal's values
_LARGEST_FURTHER_SPREAD = 0.5  # in the standard deviation of the logarithms of the assets' sizes


class SignalSpec(NamedTuple):
    """The specification of one signal."""

    name: str
    source: str
    """A table that is "given" or is the "forecast" itself; or else "returns" or a "constant"."""
    divisor: str = "none"
    """What it is divided by: "none", "volatility", or "price", which is the volatility in price units."""
    centred: bool = False
    """Whether each asset's own past mean is taken off."""
    smoothing: float = 0.0
    """The decay of an exponential average that is taken first."""
    ranked: bool = False
    """Whether it is scaled across the assets on each row, rather than by each one's past."""
    sparse: bool = False
    """Whether it is mostly zero, as events are. Only a learned response asks."""

    @property
    def needs_table(self) -> bool:
        return self.source in ("given", "forecast")

    @property
    def scaling(self) -> str:
        """Say in a few words how the signal is scaled, before it is divided by its own past size."""
        if self.source != "given":
            return {"returns": "in volatilities", "constant": "constant"}.get(self.source, "as given")
        if self.ranked or self.centred:
            return "ranked across assets" if self.ranked else "less its own past mean"
        divided = {"none": "in its own units", "volatility": "over volatility"}
        return divided.get(self.divisor, "over price times volatility")


def read_specs(signals: Any, forecast: Any, drift: bool) -> tuple[tuple[SignalSpec, ...], dict[str, Any]]:
    """Return the signals' specifications, and the caller's table for each one that needs a table."""
    if forecast is not None:
        if signals is not None or drift:
            raise ValueError(
                "a forecast is used as given, so it cannot go with signals or drift; pass it as a signal"
            )
        return (SignalSpec("forecast", "forecast", "volatility"),), {"forecast": forecast}
    tables = {} if signals is None else named_signals(signals)
    specs = [SignalSpec(name, "given") for name in tables]
    if signals is None:
        specs = [
            SignalSpec(f"trend {rows}", "returns", smoothing=0.5 ** (1 / rows)) for rows in _TREND_HALF_LIVES
        ]
    if drift and _DRIFT in tables:
        raise ValueError(
            Message(f"a signal is named {_DRIFT!r}, as ", Option("drift", True), " names its own; rename it")
        )
    if not (specs or drift):
        raise ValueError("signals is empty; leave it out for moving averages of the returns")
    return (*specs, *[SignalSpec(_DRIFT, "constant")] * bool(drift)), tables


def read_signs(signs: Any, specs: Sequence[SignalSpec]) -> tuple[int, ...]:
    """Return the direction in which each signal may count: +1, -1, or 0 for either."""
    names, option = [spec.name for spec in specs], Option("sign", python="signs")
    if signs is None:
        return (0,) * len(names)
    if not hasattr(signs, "items"):
        raise TypeError(f"signs must be a dict such as {{{names[0]!r}: +1}}, not {type(signs).__name__}")
    given = {str(name): sign for name, sign in signs.items()}
    if given and specs[0].source == "forecast":
        raise ValueError(Message("a forecast is used as given, so it cannot go with ", option))
    for name, sign in given.items():
        if name not in names:
            raise ValueError(Message(option, f" names {name!r}, but the signals are {listed(names, 10)}"))
        if isinstance(sign, (bool, np.bool_)) or not np.isscalar(sign) or sign not in (1, -1):
            raise ValueError(
                f"the sign of {name!r} must be +1 or -1, not {sign!r}; leave it out to let the data choose"
            )
    return tuple(int(given.get(name, 0)) for name in names)


class Scalings:
    """Chooses from past rows how to scale each given signal."""

    def __init__(self, prices: Floats, volatility: Floats, relative: bool) -> None:
        self._rows = slice(None, None, max(len(prices) // 500, 1) | 1)
        prices, volatility = (np.ascontiguousarray(x[self._rows]) for x in (prices, volatility))
        self._usable = (volatility > 0) & ~np.isnan(prices)
        self._kinds = ["volatility", "none", "price"][: 2 + relative]
        self._inverses = np.ones((len(self._kinds), *volatility.shape))
        np.divide(1.0, volatility, out=self._inverses[0], where=self._usable)
        if relative:
            np.divide(1.0, volatility * prices, out=self._inverses[2], where=self._usable)
        self._logs = np.log(self._inverses).reshape(len(self._kinds), -1)
        self._inverses *= self._usable
        self._counts: Floats = self._usable.sum(axis=0, dtype=float)
        self._log_sums = self._logs.sum(axis=1)

    def spec(self, name: str, raw: Floats, pooled: bool) -> SignalSpec:
        """A rank is scaled across the assets, and a signal that keeps its sign is centred.

        Any other gets the divisor d that leaves each asset's values the most even in size: the least
        ``log mean |s/d| - mean log |s/d|``. That can fall by chance, which is harmless while each asset has
        its own scale. If the signal is also `pooled`, on one scale for all, a divisor is ruled out if it
        leaves the assets' sizes far less alike than another does.
        """
        if _are_ranks(raw[np.flatnonzero(rows_with_values(raw))[-100:]].astype(np.float64)):
            return SignalSpec(name, "given", ranked=True)
        sample = np.array(raw[self._rows], np.float64, order="C")
        # A stray code for a missing value does not make a sign. Mostly the sample has too many of each.
        if min(_signs(sample)) <= _STRAY * raw.size and min(signs := _signs(raw)) <= _STRAY * sum(signs):
            return SignalSpec(name, "given", centred=True)
        size, counts, logs = np.abs(sample, out=sample), self._counts, self._log_sums
        if not size.min() > 0:  # zeros and missing values do not count
            usable = ((size > 0) & self._usable).astype(np.float64)
            size, counts, logs = np.fmax(size, 0.0, out=size), usable.sum(axis=0), self._logs @ usable.ravel()
        sums = np.einsum("ta,kta->ka", size, self._inverses)
        unevenness = np.log(np.where(counts > 0, sums, 1.0)) @ counts - logs
        if pooled and counts.any():
            sizes = sums[:, counts > 0] / counts[counts > 0]
            spreads = np.log(sizes).std(axis=1)
            unevenness[spreads > spreads.min() + _LARGEST_FURTHER_SPREAD] = np.inf
        excess = (unevenness - unevenness.min()) / max(int(counts.sum()), 1)
        return SignalSpec(name, "given", self._kinds[int((excess < 1e-9).argmax())])


def _signs(table: Floats) -> tuple[int, int]:
    """Count the positive values, and the negative ones."""
    return int(np.count_nonzero(table > 0)), int(np.count_nonzero(table < 0))


def _are_ranks(rows: Floats) -> bool:
    """Say whether most rows hold four or more evenly spaced values."""
    steps = np.diff(np.sort(rows, axis=1), axis=1)
    rising = steps > 0  # neither a tie nor a missing value
    least = steps.min(axis=1, where=rising, initial=np.inf)
    even = steps.max(axis=1, where=rising, initial=0.0) - least < 1e-3 * least
    return bool(2 * np.count_nonzero(even & (rising.sum(axis=1) > 2)) > len(rows))
