"""`Book`."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from lintrade._base.assets import Assets
from lintrade._base.checks import Floats
from lintrade._base.dates import when
from lintrade._base.extras import require
from lintrade._base.labels import Labels
from lintrade._base.public import public
from lintrade._checks.findings import Finding
from lintrade._checks.overrides import Allow, Allowed, admitted
from lintrade._models.impact import Impact
from lintrade._models.trading_terms import Instruments
from lintrade._study.book import migrations, schema
from lintrade._study.book.given import read_rows
from lintrade._study.book.inputs import UpdateSpec
from lintrade._study.book.one_row import attempt_arrays, attempt_labelled, is_one_row
from lintrade._study.book.state import BookState, timestamp
from lintrade._study.book.stream import Held, Stream, can_stream
from lintrade._study.book.update import overdue, update

_LONGEST_PAUSE = 15  # rows


@public
class Book:
    """A portfolio that takes new rows, and returns the positions that its study would have taken.

    It comes from `StudyResult.book` or from `load`. It keeps the study's last fit and does not refit: once
    `refit_due`, run the study again on the longer history. It can be pickled, copied and saved.

    Attributes
    ----------
    assets, signals : tuple
        The names of what `update` takes. The assets of a study of arrays are numbered.
    findings : tuple of Finding
        What the last `update` noted or repaired. They are not saved.
    """

    def __init__(self, state: BookState) -> None:
        self._stream: Stream | None = None
        self._settled: BookState | None = state
        """The state, unless the stream has taken a row since it was last asked for."""
        self._pause, self._next_pause = 0, 0
        """The rows before a stream is set up again, which grow for as long as each one ends at once."""
        self.assets, self._is_named = state.assets, state.names is not None
        self.findings: tuple[Finding, ...] = ()
        self.signals = tuple(spec.name for spec in state.features.specs if spec.needs_table)

    @property
    def _state(self) -> BookState:
        if self._settled is None:
            assert self._stream is not None
            self._settled = self._stream.state()
        return self._settled

    @property
    def _last(self) -> BookState | Stream:
        """What has the last row's positions, orders and time at hand."""
        return self._stream or self._state

    @property
    def positions(self) -> Any:
        """What is held after the last row's trades."""
        return self._labelled(self._last.positions)

    @property
    def orders(self) -> Any:
        """What the last `update` bought (positive) and sold, in the units of the positions."""
        return self._labelled(self._last.orders)

    @property
    def prices(self) -> Any:
        """Each asset's last price."""
        return self._labelled(self._state.market.price)

    @property
    def quantities(self) -> Any:
        """The positions as shares or contracts."""
        return self._labelled(self._state.in_shares(self._state.positions))

    @property
    def order_quantities(self) -> Any:
        """The orders as shares or contracts."""
        return self._labelled(self._state.in_shares(self._state.orders))

    @property
    def equity(self) -> float | None:
        """What the last row was sized by, if the study compounded. It is 0 once all has been lost."""
        return self._state.equity

    @property
    def kind(self) -> str:
        """The study's `kind`: positions are money if it is "simple", and units if it is "difference"."""
        return "simple" if self._state.features.relative else "difference"

    @property
    def time(self) -> Any:
        """The date of the last row, if it had one."""
        return timestamp(self._last.time)

    @property
    def rows_to_refit(self) -> int:
        """The rows that may still be traded on this fit."""
        return self._last.rows_to_refit

    @property
    def refit_due(self) -> bool:
        """Whether the study would fit again before the next row."""
        return self.rows_to_refit <= 0

    def update(
        self,
        prices: Any,
        signals: Any = None,
        *,
        held: Any = None,
        cost: Any = None,
        impact: Impact | None = None,
        fields: Any = None,
        actions: Any = None,
        held_quantities: Any = None,
        equity: float | None = None,
        enter: bool = False,
        instruments: Instruments | None = None,
        fill: Any = None,
        can_buy: Any = None,
        can_sell: Any = None,
        cash_rate: Any = None,
        members: Any = None,
        max_position: Any = None,
        neutral: Any = None,
        holding_cost: tuple[Any, Any] | None = None,
        allow: Allow = (),
    ) -> Any:
        """Take the next row, or a table of rows, and return the positions to hold after each.

        A book only takes new rows. Rows dated no later than `time` are not traded again, and are refused if
        their values have changed. If all of an asset's prices have been restated alike, as after a dividend,
        the next return runs from the restated price. If anything is refused, the book is unchanged.

        Parameters
        ----------
        prices : row or table
            An asset that is NaN, or left out of a labelled row, has no price and does not trade.
        signals : dict of rows or tables, optional
            The study's signals under their names, or its forecast. A function of the prices needs their
            whole history.
        held : row, optional
            What is really held at the last row's prices, before its trades. By default the book's own
            positions. List an asset that the book holds even if you hold none of it. With no new row, the
            last is traded again from these holdings.
        cost : number or row, optional
            The costs from now on.
        impact : Impact, optional
            Of the study's form, with a coefficient for each asset or a table. Each one's last value stands.
        fields : dict of tables, optional
            As for `study`, if the signals are functions.
        actions : table, optional
            As for `study`. Those dated before the given rows are ignored, so the whole list may be given.
        held_quantities : row, optional
            Instead of `held`: the shares or contracts.
        equity : float, optional
            If the study compounded, what the account is really worth at the last row's prices.
        enter : bool
            Go to what the study itself holds, within the limits and lots, and not just to the band's edge.
        instruments : Instruments, optional
            For its `fx` and `quoted` on the new rows. The multipliers, lots and currencies stay the study's.
        fill : row or table, optional
            The prices at which the orders of the row before have filled; by default, the new prices. The last
            row's own orders are taken to fill, until the next row shows otherwise.
        can_buy, can_sell, cash_rate, members, max_position, neutral, holding_cost : optional
            As for `study`, for the new rows. Those that the study had by date are required.
        allow : codes, or a dict of each code's assets
            The checks to override in this update, such as ``{"move": ["XYZ"]}`` after a real crash.

        Raises
        ------
        DataError
            If the rows, the holdings or the orders fail one of the checks that stop a strategy's orders.

        Warns
        -----
        UserWarning
            For each of the `findings`, such as a refit that is overdue or an input that is stale.
        """
        allowed = Allowed.of(allow)
        if allowed.entries:
            allowed.refuse_unknown(self.assets)
        if (
            (impact is fields is actions is instruments is fill is can_buy is None)
            and (can_sell is cash_rate is members is max_position is neutral is holding_cost is None)
            and (held is None or held_quantities is None)
            and equity is None
            and not enter
            and (positions := self._streamed(prices, signals, held, held_quantities, cost, allowed))
            is not None
        ):
            return positions
        spec = UpdateSpec(
            prices=prices,
            signals=signals,
            fields=fields,
            actions=actions,
            held=held,
            held_quantities=held_quantities,
            equity=equity,
            enter=enter,
            cost=cost,
            impact=impact,
            holding_cost=holding_cost,
            instruments=instruments,
            fill=fill,
            cash_rate=cash_rate,
            members=members,
            can_buy=can_buy,
            can_sell=can_sell,
            max_position=max_position,
            neutral=neutral,
        )
        given = read_rows(self._state, self._assets, spec, allowed)
        traded, findings = update(self._state, given, spec, allowed)
        noted = _announced([*given.findings, *findings], allowed, stacklevel=3)
        self._end_stream()
        self._settled, self.findings = traded.state, noted
        return self.positions if given.is_row else self._over_time(traded.positions, given.grid.times)

    def _streamed(
        self, prices: Any, signals: Any, held: Any, shares: Any, cost: Any, allowed: Allowed
    ) -> Any:
        """Take one row through the book's stream, and return the positions; or None if it needs more."""
        unit: Held = "positions" if held is not None else None if shares is None else "shares"
        if (stream := self._stream) is None or stream.held != unit:
            self._end_stream()
            self._pause -= 1
            if self._pause >= 0 or not (is_one_row(prices) and can_stream(self._state, unit)):
                return None
            stream = self._stream = Stream(self._state, unit)
        amounts, new = shares if held is None else held, None
        if (passed := attempt_arrays(stream, prices, signals, amounts, cost)) is None and is_one_row(prices):
            new = attempt_labelled(stream, self._assets, prices, signals, amounts, cost)
        if not passed and new is None:
            return None
        left = stream.rows_to_refit - 1
        noted = () if left >= 0 else _announced(overdue(left), allowed, stacklevel=4)
        stream.confirm()
        self._settled, self.findings = None, noted
        if new is None or new.is_row:
            return self._labelled(stream.positions)
        return self._over_time(np.array([stream.positions]), new.grid.times)

    def _end_stream(self) -> None:
        if (stream := self._stream) is not None:
            self._settled, self._stream = self._state, None
            self._pause = 0 if stream.rows_taken > 1 else self._next_pause
            self._next_pause = 0 if stream.rows_taken > 1 else min(2 * self._next_pause + 1, _LONGEST_PAUSE)

    def _over_time(self, positions: Floats, times: Any) -> Any:
        """Label the positions of the last of some rows."""
        own = None if times is None else times[len(times) - len(positions) :]
        return Labels(own, self._assets.names).over_time(positions)

    @cached_property
    def _assets(self) -> Assets:
        names = require("pandas", "data").Index(list(self.assets)) if self._is_named else None
        return Assets(len(self.assets), names, "the book", ignore_others=True)

    def _labelled(self, values: Floats) -> Any:
        if not self._is_named:
            return values.copy()
        return Labels(self._assets.names, name=self.time).over_time(values.copy())

    def __getstate__(self) -> dict[str, Any]:
        return schema.stored(self._state)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        Book.__init__(self, schema.restored(migrations.upgraded(saved)))

    def __repr__(self) -> str:
        due = "a refit is due" if self.refit_due else f"next refit in {self.rows_to_refit} rows"
        return (
            f"Book({len(self.assets)} assets{'' if self.time is None else f', at {when(self.time)}'}, {due})"
        )


def _announced(findings: Iterable[Finding], allowed: Allowed, stacklevel: int) -> tuple[Finding, ...]:
    """Warn of each finding, unless one is refused. This comes first, since a filter may raise it."""
    found = tuple(admitted(findings, allowed))
    for finding in found:
        warnings.warn(str(finding), stacklevel=stacklevel)
    return found
