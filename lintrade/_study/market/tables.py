"""Tables over time, brought to the prices' rows and assets."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base import checks
from lintrade._base.assets import Assets, labelled, named
from lintrade._base.checks import Floats
from lintrade._base.dates import check_order, dates_of
from lintrade._base.days import days_of, on_one_clock, stamps_of
from lintrade._base.display import listed
from lintrade._base.frames import own_column, with_columns
from lintrade._base.labels import Labels, either_precision, matched
from lintrade._checks.findings import DataError, Finding, refused, repaired
from lintrade._checks.places import Places
from lintrade._study.market.arrays import forward_filled, rows_with_values

LONGEST_GAP_DAYS, _LONGEST_GAP_ROWS = 35, 25


def _spellings(name: Any) -> tuple[str, str]:
    """Return a name without case and punctuation, and the same without a suffix such as ".L" or " US"."""
    text = str(name).strip().casefold()
    return re.sub(r"\W", "", text), re.sub(r"\W", "", re.split(r"(?<=\w)[.\s]", text)[0])


class Grid(NamedTuple):
    """The rows and assets of the prices."""

    rows: int
    times: Any
    """The rows' labels as a pandas Index, or None for an array."""
    assets: Assets
    intraday: bool = False
    """Whether a day is known to have several rows, which a book's one new row cannot show."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.assets.count

    @property
    def labels(self) -> Labels:
        return Labels(self.times, self.assets.names)

    @property
    def places(self) -> Places:
        return Places(self.assets.keys, self.times)

    def refusal(
        self, code: str, message: str, columns: Iterable[Any] = (), rows: Iterable[Any] = ()
    ) -> DataError:
        """Return the error that refuses the data of some assets and rows."""
        return DataError([self.places.finding(code, message, columns, rows, "refused")])

    def table(
        self,
        name: str,
        values: Any,
        findings: list[Finding] | None = None,
        infinite: bool = False,
        narrow: bool = False,
        complete: bool = False,
        ahead: bool = False,
    ) -> Floats:
        """Put a table on this grid. A value dated between two rows belongs to the later one.

        Beside intraday rows, a value with a plain date is known when that day is over, unless the table is
        of things that are known `ahead`.

        An asset without a column is refused if the table must be `complete`. Otherwise it gets NaN, and is
        reported in `findings`. A Series serves every asset. An infinity is refused unless `infinite`. If
        `narrow`, a table of float32 is not copied.
        """
        values = own_column(with_columns(name, values), self.assets.names)
        if checks.is_pandas(values):
            check_order(name, values.index)
            if values.ndim == 2 and self.assets.names is not None:
                values = self._on_assets(name, values, [] if findings is None else findings, complete)
            if self.times is not None:
                values = self._on_rows(name, values, ahead)
        array = (either_precision if narrow else checks.floats)(name, values)
        array = array[:, np.newaxis] if array.ndim == 1 else array
        if array.ndim != 2 or len(array) != self.rows or array.shape[1] not in (1, self.assets.count):
            raise ValueError(
                f"{name} must have the prices' shape {self.shape}, or be one column, not {array.shape}"
            )
        if not infinite:
            checks.refuse(
                name,
                array,
                np.isinf,
                "not be infinite",
                self.labels if array.shape == self.shape else Labels(self.times),
            )
        return np.broadcast_to(array, self.shape)

    def history(
        self,
        name: str,
        values: Any,
        findings: list[Finding],
        infinite: bool = False,
        narrow: bool = False,
        complete: bool = False,
    ) -> Floats:
        """Put a table on this grid, and refuse one that leaves it empty."""
        table = self.table(name, values, findings, infinite, narrow, complete)
        if not rows_with_values(table).any():
            raise ValueError(f"{name} has no value on the prices' rows and assets")
        return table

    def labelled(self, name: str, values: Any) -> Any:
        """Return values for the assets, or a table of them, as a pandas object if they have labels."""
        plain = isinstance(values, Mapping) and self.times is None
        return values if plain else labelled(name, values, self.assets.names)

    def varies_over_time(self, values: Any, name: str) -> bool:
        """Tell a table or a series over time from values for the assets."""
        values, (rows, assets) = self.labelled(name, values), self.shape
        if checks.is_pandas(values):
            dated = dates_of(values.index) is not None
            if values.ndim == 2:
                listing = (
                    values.shape[1] == 1 and self.times is not None and not named(self.times, values.index)
                )
                return dated or not (len(values) == 1 or listing)
            if self.times is not None:
                return dated or (values.index.equals(self.times) and rows != assets)
        shape = np.shape(values)
        return shape in (self.shape, (rows, 1)) or (shape == (rows,) and rows != assets)

    def is_table(self, values: Any) -> bool:
        """Say whether values can only be a table with a row for each time and a column for each asset."""
        if not hasattr(values, "shape") or len(values.shape) != 2:
            return False
        if (
            checks.is_pandas(values)
            and self.assets.names is not None
            and named(self.assets.names, values.index)
        ):
            return False
        if dates_of(getattr(with_columns("the table", values), "index", None)) is not None:
            return True
        return bool(values.shape == self.shape and self.rows > self.assets.count)

    def by_asset_or_date(self, name: str, values: Any, first: Any, infinite: bool = False) -> Floats:
        """Return a value for each asset, or a table in which each stands until the next, from `first` on."""
        values = self.labelled(name, values)
        if not self.varies_over_time(values, name):
            return np.array(self.assets.each(name, values))
        table = self.history(name, values, [], infinite, complete=True)
        return forward_filled(table, before=first)[1:]

    def series(self, name: str, values: Any) -> Floats:
        """Return one value for each row, from a number or from one series over time."""
        values = with_columns(name, values)
        if not np.ndim(values):
            return np.full(self.rows, checks.real(name, values))
        if np.ndim(values) == 2 and np.shape(values)[1] == 1:
            values = values.iloc[:, 0] if checks.is_pandas(values) else np.ravel(values)
        if np.ndim(values) != 1:
            raise ValueError(f"{name} must be one number or one series, not shape {np.shape(values)}")
        return self._replace(assets=Assets(1)).table(name, values)[:, 0]

    def prices(self, name: str, values: Any, prices: Floats, positive: bool) -> Floats:
        """Return other prices of the same assets. Those dated where `prices` has no row are left out."""
        values = own_column(with_columns(name, values), self.assets.names)
        if (np.ndim(values) < 2 or np.shape(values)[1] == 1) and self.assets.count > 1:
            raise ValueError(f"{name} must be a table with a column for each asset, like the prices")
        own, rows = on_one_clock(getattr(values, "index", None), self.times)
        if own is not None and rows is not None and (own.tz is None) == (rows.tz is None):
            check_order(name, values.index)
            if not rows.isin(own).any():  # an open may be stamped with its own time of day
                own, rows = (
                    x.tz_localize(None).normalize()
                    for x in (own if rows.tz is None else own.tz_convert(rows.tz), rows)
                )
                if not (own.is_unique and rows.is_unique):
                    raise ValueError(f"{name} must have the prices' own times, such as {self.times[0]}")
            values = values.set_axis(own).reindex(rows).set_axis(self.times)
        table = self.table(name, values)
        priced, given = ~np.isnan(prices), table > 0 if positive else ~np.isnan(table)
        if len(lacking := np.flatnonzero((priced.sum(axis=0) > 20) & ~(priced & given).any(axis=0))):
            raise ValueError(f"{name} has no value on the prices' rows for {self.assets.listed(lacking)}")
        return table

    def first_stale_row(self, values: Floats, needed: NDArray[np.bool_], at_end: bool = False) -> int | None:
        """Find a needed row whose last value is over a month old, and far older than is usual for the series.

        With `at_end`, only the rows after the last value count, and they must outlast every earlier gap.
        """
        dates, given = dates_of(self.times), np.flatnonzero(~np.isnan(values))
        if not len(given) or (at_end and len(given) < 2):
            return None
        times = np.arange(self.rows, dtype=float) if dates is None else stamps_of(dates) / 86400e9
        gaps = np.diff(times[given]) if len(given) > 1 else np.zeros(1)
        longest = max(
            _LONGEST_GAP_ROWS if dates is None else LONGEST_GAP_DAYS,
            3 * float(gaps.max() if at_end else np.median(gaps)),
        )
        ages = times - forward_filled(np.where(np.isnan(values), np.nan, times)[:, np.newaxis])[:, 0]
        stale = needed & (ages > longest)
        return int(stale.argmax()) if stale.any() else None

    def misnamed_columns(self, name: str, frame: Any) -> Iterator[Finding]:
        """Refuse a table that lacks an asset, but has a column that is spelled nearly as that asset is."""
        names = self.assets.names
        absent, others = names[~names.isin(frame.columns)].tolist(), self.assets.others(frame.columns)
        whole = {_spellings(x)[0]: x for x in others}
        either = {_spellings(x)[1]: x for x in others} | whole
        alike = {x: either.get(_spellings(x)[0], whole.get(_spellings(x)[1])) for x in absent}
        if assets := [x for x in absent if alike[x] is not None]:
            text = (
                f"missing columns: {name} has {listed(alike[x] for x in assets)}, but none for "
                f"{listed(assets)}; name each asset as the prices do"
            )
            yield refused("missing_columns", text, assets)

    def _on_assets(self, name: str, frame: Any, findings: list[Finding], complete: bool) -> Any:
        """Put a frame's columns in the order of the assets."""
        names = self.assets.names
        if self.assets.are(frame.columns):
            return frame
        if not frame.columns.is_unique or not named(names, frame.columns):
            by_asset = named(names, frame.index)
            advice = "pick one of its columns" if by_asset else "give several signals as a dict of tables"
            if named(names.map(str).str.casefold(), frame.columns.map(str).str.casefold()) > named(
                names, frame.columns
            ):
                advice = "the names differ in their case"
            raise ValueError(
                f"{name} must have a column for each asset, such as {names[0]!r}, but has "
                f"{', '.join(map(repr, frame.columns[:4]))}; {advice}"
            )
        if len(absent := names[~names.isin(frame.columns)]):
            text = f"missing columns: {name} has none for {listed(absent)}"
            if complete:
                raise ValueError(text)
            findings += list(self.misnamed_columns(name, frame)) or [
                repaired("missing_columns", text, absent)
            ]
        return self.assets.in_order(name, frame, axis=1, absent=np.nan)

    def _on_rows(self, name: str, values: Any, ahead: bool) -> Any:
        if values.index.equals(self.times):
            return values
        own, rows = on_one_clock(values.index, self.times)
        if own is None or rows is None or (own.tz is None) != (rows.tz is None):
            if own is None and rows is None and values.index.isin(self.times).all():
                return values.reindex(self.times)
            return matched(name, values, 0, self.times, "prices")
        # A month's value is not known before the month is over.
        own, rows = (
            index.to_timestamp(how="end") if index.inferred_type == "period" else dates
            for index, dates in ((values.index, own), (self.times, rows))
        )
        if not ahead and (days := days_of(own)) is not None:
            wall = rows if rows.tz is None else rows.tz_convert(own.tz).tz_localize(None)
            if self.intraday or wall.normalize().has_duplicates:
                own, rows = days + np.timedelta64(1, "D"), wall
        places = np.searchsorted(stamps_of(rows), stamps_of(own))
        return values.groupby(places).last().reindex(range(len(rows)))
