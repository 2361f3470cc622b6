"""Signals that are functions of the prices. Unlike a table, a function can be checked for look-ahead."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.dates import dates_of, when
from lintrade._base.display import listed
from lintrade._base.labels import labels_of
from lintrade._checks.findings import DataError, Finding
from lintrade._study.market.tables import Grid

# Where the history is cut short. The steps are uneven, so that the cuts do not share a weekday.
_CUTS = (0.23, 0.41, 0.58, 0.79, 0.93)
_NEAR = 0.1  # of the price, within which a field is one of that row's prices
_TOLERANCE = 1e-6  # of an asset's typical value


def fields_wanted(function: Callable[..., Any]) -> dict[str, bool]:
    """Return the names of a function's parameters after the prices, and whether each is required."""
    try:
        _, *others = inspect.signature(function).parameters.values()
    except ValueError:  # it has no signature, or no parameter, which calling it will show
        return {}
    named = [x for x in others if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)]
    return {x.name: x.default is x.empty for x in named}


def _called(name: str) -> str:
    return f"the {name}" if name.startswith(("signal", "forecast")) else f"the signal {name}"


def _differ(one: Floats, other: Floats, sizes: Floats) -> NDArray[np.bool_]:
    """Compare two tables. NumPy 1.26's `isclose` cannot take a tolerance for each column beside a NaN."""
    far = abs(one - other) > _TOLERANCE * (sizes + abs(other))
    return np.asarray(far | (np.isnan(one) != np.isnan(other)))


def _cuts(values: Floats, prices: Floats) -> list[int]:
    """Return the lengths of the shorter histories.

    A filter that peeks changes nothing on most rows. So some histories end just before the largest moves of
    the prices, on the largest changes of the signal, and where it starts or stops.
    """
    rows, missing = len(values), np.isnan(values)
    stops = {*(int(share * rows) for share in _CUTS), rows - 1, int(missing.all(axis=1).argmin()) + 1}
    stops.update(
        (np.flatnonzero((missing[1:] & ~missing[:-1] & ~np.isnan(prices[1:])).any(axis=1))[-1:] + 2).tolist()
    )
    for table, offset in ((abs(values), 2), (prices if (prices <= 0).any() else np.log(prices), 1)):
        changes = np.nan_to_num(np.diff(table, axis=0))
        changes /= np.maximum(abs(changes).sum(axis=0), 1e-300)
        for largest in (changes.max(axis=1), -changes.min(axis=1)):
            stops.update((np.argsort(largest)[-2:] + offset).tolist())
    return sorted(stop for stop in stops if 0 < stop < rows) or [rows]


def lives_of(prices: Floats, delist_after: int) -> NDArray[np.intp] | None:
    """Count on each row how often each name has come back after a delisting, or return None if none has."""
    lives, priced = None, ~np.isnan(prices)
    for asset in np.flatnonzero(len(prices) - priced.sum(axis=0) >= delist_after):
        rows = np.flatnonzero(priced[:, asset])
        for row in rows[1:][np.diff(rows) > delist_after]:
            lives = np.zeros(prices.shape, np.intp) if lives is None else lives
            lives[row:, asset] += 1
    return lives


class SignalFunctions:
    """Calls signals on the prices and on other `fields`, such as volumes, which they ask for by name."""

    def __init__(self, prices: Floats, grid: Grid, fields: Any, findings: list[Finding]) -> None:
        if not isinstance(fields, Mapping | None):
            raise TypeError(
                f"fields must be a dict of tables, such as {{'volume': volume}}, not {type(fields).__name__}"
            )
        self._prices, self._grid, self._findings = prices, grid, findings
        self.unchecked: set[str] = set()
        """The functions that take their rows from other data than they are given."""
        self._fields = {name: grid.history(name, table, findings) for name, table in (fields or {}).items()}

    def reporting_to(self, findings: list[Finding]) -> SignalFunctions:
        """Return a caller of functions on the same tables, with findings and `unchecked` names of its own."""
        other = copy.copy(self)
        other._findings, other.unchecked = findings, set()
        return other

    def adjust_fields(self, as_given: Floats, relative: bool) -> None:
        """Adjust the fields that follow the prices `as_given`, such as highs and lows, as the prices were."""
        moved = abs(self._prices - as_given) > 0
        old, new = as_given[moved], self._prices[moved]
        for name, table in self._fields.items():
            known = ~np.isnan(own := table[moved])
            to_old, to_new = (abs(own - x)[known] for x in (old, new))
            if known.any() and np.mean(to_old < np.minimum(to_new, _NEAR * abs(old[known]))) > 0.5:
                self._fields[name] = table = np.array(table)
                table[moved] = own * (new / old) if relative else own + (new - old)

    def afresh(self, name: str, function: Callable[..., Any], values: Floats, delist_after: int) -> Floats:
        """Return a function's `values`, in which a name that came back knows nothing of its earlier asset."""
        if (lives := lives_of(self._prices, delist_after)) is None:
            return values
        for life in range(1, int(lives[-1].max()) + 1):
            earlier, other = (lives < life) & (lives[-1] >= life), copy.copy(self)
            other._prices, other._findings = np.where(earlier, np.nan, self._prices), []
            other._fields = {key: np.where(earlier, np.nan, x) for key, x in self._fields.items()}
            values = np.where(lives == life, other.values(name, function), values)
        return values

    def checked(self, name: str, function: Callable[..., Any]) -> Floats:
        """Return a function's values, unless some change when the rows after them are left out."""
        whole, failure, compared = self.values(name, function), None, False
        if np.isnan(whole).all():
            raise ValueError(f"{name} has no value on the prices' rows and assets")
        sizes = np.nansum(abs(whole), axis=0) / np.maximum((~np.isnan(whole)).sum(axis=0), 1)
        for stop in _cuts(whole, self._prices):
            try:
                early = self.values(name, function, stop)
            except ValueError as error:  # it may need a longer history than this
                failure = error
                continue
            compared = True
            if (changed := _differ(early, whole[:stop], sizes)).any():
                if _differ(self.values(name, function), whole, sizes).any():
                    raise ValueError(f"{_called(name)} gives other values each time; seed its random numbers")
                raise self._look_ahead(name, early, whole, *np.argwhere(changed)[-1].tolist())
        if not compared:
            raise ValueError(f"{name} cannot be checked for look-ahead, as it fails on fewer rows: {failure}")
        return whole

    def values(self, name: str, function: Callable[..., Any], stop: int | None = None) -> Floats:
        """Call a function on the rows before `stop`. It gets copies, so it may change them."""
        whole, rows = self._grid, slice(stop)
        grid = whole._replace(
            rows=len(self._prices[rows]), times=None if whole.times is None else whole.times[rows]
        )
        wanted = fields_wanted(function)
        if missing := [field for field, required in wanted.items() if required and field not in self._fields]:
            raise ValueError(
                f"{_called(name)} asks for {listed(missing)}: give fields={{{missing[0]!r}: table}}"
            )
        tables = {
            key: grid.labels.over_time(x[rows].copy()) for key, x in self._fields.items() if key in wanted
        }
        try:
            found = function(grid.labels.over_time(self._prices[rows].copy()), **tables)
        except Exception as error:
            raise ValueError(f"{_called(name)} raised {type(error).__name__}: {error}") from error
        if found is None:
            raise ValueError(f"{_called(name)} returned nothing; it must return a table like the prices")
        if stop is not None and stop < whole.rows // 2 and self._reaches_the_end(found):
            self.unchecked.add(name)
        if checks.is_pandas(found):  # a ratio to a volatility of zero is no value
            found = found.replace([np.inf, -np.inf], np.nan)
        return grid.table(name, found, self._findings if stop is None else None)

    def _reaches_the_end(self, found: Any) -> bool:
        """Tell whether a function's values go on into the last tenth of all the rows."""
        late, dates, own = (
            self._grid.rows * 9 // 10,
            dates_of(self._grid.times),
            dates_of(labels_of(found).index),
        )
        if dates is None or own is None:
            return bool(np.shape(found)[:1] > (late,))
        return bool(own.tz_localize(None).max() > dates.tz_localize(None)[late])

    def _look_ahead(self, name: str, early: Floats, whole: Floats, row: int, asset: int) -> DataError:
        """Refuse a function of which one value differs between the `early` rows and the `whole` history."""

        def place(row: int) -> str:
            return f"row {row}" + ("" if self._grid.times is None else f" ({when(self._grid.times[row])})")

        text = (
            f"{_called(name)} uses later rows: its value for "
            f"{self._grid.places.names[asset]!r} on {place(row)} is "
            f"{whole[row, asset]:.6g}, but {early[row, asset]:.6g} if the data end on "
            f"{place(len(early) - 1)}. Use rolling or expanding windows of past rows, not centred windows, "
            "backward fills or statistics of the whole sample"
        )
        return self._grid.refusal("look_ahead", text, [asset], [row])
