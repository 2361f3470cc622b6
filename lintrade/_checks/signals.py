"""The gate for one table of signals or forecasts: in a study, a book's update or a test of one signal."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from lintrade._base.checks import Flags, Floats
from lintrade._checks.findings import Finding
from lintrade._checks.frozen_signals import Runs, follow_runs, frozen_now, is_discrete
from lintrade._checks.overrides import Allowed
from lintrade._checks.places import Places
from lintrade._checks.signal_units import change_of_units, large_forecasts
from lintrade._checks.wild_cells import (
    coded_cells,
    extremes,
    has_light_tails,
    looks_like_a_code,
    plausible_range,
    wild_limits,
    without,
)
from lintrade._kernels.runs import LONG_RUN

_USUAL_CODES = 3  # rows with a code, after which the next is no news


class Habits(NamedTuple):
    """What a signal's history has shown, by which a book judges its next rows."""

    limits: Floats
    """For each asset, the size beyond which a value is wild."""
    ends: Floats
    """A row of each asset's least sound value, and a row of its greatest."""
    plausible: Floats
    """Like `ends`, the range that the rows before the last made plausible for it; NaN for a heavy tail."""
    runs: Runs
    discrete: bool
    coded_rows: int
    """How many rows have had a code for a missing value."""

    @np.errstate(all="ignore")
    def widened(self, before: Floats, ends: Floats) -> Habits:
        """Return the habits after later rows, given the `ends` then, and those `before` the last of them."""
        growth = np.fmax(abs(ends).max(axis=0) / abs(self.ends).max(axis=0), 1.0)
        plausible = plausible_range(before, ~np.isnan(self.plausible[0]))
        return self._replace(ends=ends, plausible=plausible, limits=self.limits * growth)


class Screened(NamedTuple):
    table: Floats
    """The table as given, or a copy of it with NaN in the cells that were set aside."""
    habits: Habits
    findings: list[Finding]
    doubts: list[Finding]
    """What is wrong with the last row. These stop its orders, and mean nothing to a test of the past."""


class SignalGate(NamedTuple):
    """The checks of one signal. Its tables have shape (rows, assets)."""

    name: str
    places: Places
    allowed: Allowed
    is_forecast: bool = False

    @np.errstate(all="ignore")
    def history(self, given: Floats, priced: Flags, volatility: Floats | None = None) -> Screened:
        """Screen a whole history. A forecast is also measured against the `volatility` of each row."""
        if not given.strides[1] and given.shape[1] > 1 and volatility is None:
            return self._shared_history(given, priced)
        before = _ends_before_last(given)
        ends = extremes(np.vstack([before, given[-1:]]))
        coded = self._unless_allowed("wild_signal", coded_cells(given, ends))
        table = without(given, coded)
        ends = ends if coded is None else extremes(table)
        limits = wild_limits(table, ends)
        wild = abs(table) > limits if (abs(ends) > limits).any() else None
        # A stretch in other units is no set of wild cells: the user must say which units are right.
        findings = self._units(table, ends)
        if volatility is not None and (large := large_forecasts(table, volatility)):
            wild = large.alone if wild is None else wild | large.alone
            findings = self._large_forecast(table, volatility, large.stretches) or findings
        if findings:  # if that is allowed, the cells stand
            wild, limits = None, np.full(len(limits), np.inf)
        wild = self._unless_allowed("wild_signal", wild)
        table = without(table, wild)
        before = before if wild is None and coded is None else _ends_before_last(table)
        habits = Habits(
            limits=np.where(self.allowed.assets("wild_signal", self.places.names), np.inf, limits),
            ends=ends if wild is None else extremes(table),
            plausible=plausible_range(before, has_light_tails(table[:-1], before)),
            runs=Runs.initial(table.shape[1]),
            discrete=is_discrete(table),
            coded_rows=0,
        )
        found = self._finished(given, table, priced, habits, coded, wild)
        return found._replace(findings=findings + found.findings)

    @np.errstate(all="ignore")
    def new_rows(self, given: Floats, priced: Flags, habits: Habits, earlier: Floats) -> Screened:
        """Screen the rows that follow a history with these `habits`, and whose last rows were `earlier`."""
        table, coded, wild = self.without_wild_cells(given, habits)
        before = habits.ends if len(table) == 1 else extremes(np.concatenate([habits.ends, table[:-1]]))
        ends = extremes(np.concatenate([before, table[-1:]]))
        found = self._finished(given, table, priced, habits.widened(before, ends), coded, wild)
        whole = np.concatenate([earlier, without(given, coded)])
        return found._replace(findings=self._units(whole, None, len(earlier)) + found.findings)

    def without_wild_cells(self, given: Floats, habits: Habits) -> tuple[Floats, Flags | None, Flags | None]:
        """Return rows without their codes and wild cells, by a history's habits, and where those were."""
        coded = None
        if looks_like_a_code(given if len(given) == 1 else extremes(given)).any():
            whole = np.vstack([habits.ends, given])
            cells = coded_cells(whole, extremes(whole))
            coded = self._unless_allowed("wild_signal", None if cells is None else cells[len(habits.ends) :])
        table = without(given, coded)
        wild = self._unless_allowed("wild_signal", abs(table) > habits.limits)
        return without(table, wild), coded, wild

    def _shared_history(self, given: Floats, priced: Flags) -> Screened:
        """Screen a series that serves every asset once, since its copies are no further evidence."""
        count, one = given.shape[1], self._replace(places=self.places._replace(names=["every asset"]))
        found = one.history(given[:, :1], np.any(priced, axis=1).reshape(-1, 1))
        habits = found.habits._replace(
            limits=found.habits.limits.repeat(count),
            ends=found.habits.ends.repeat(count, axis=1),
            plausible=found.habits.plausible.repeat(count, axis=1),
            runs=Runs._make(x.repeat(count) for x in found.habits.runs),
        )
        findings, doubts = (
            [Finding(x.code, x.outcome, x.message, (), x.dates) for x in own]
            for own in (found.findings, found.doubts)
        )
        return Screened(np.broadcast_to(found.table, given.shape), habits, findings, doubts)

    def _finished(
        self,
        given: Floats,
        table: Floats,
        priced: Flags,
        habits: Habits,
        coded: Flags | None,
        wild: Flags | None,
    ) -> Screened:
        """Set the frozen cells aside too, and report all that was set aside."""
        runs, stuck, sudden = follow_runs(table, priced, habits.runs, habits.discrete, habits.ends)
        stuck, findings, doubts = self._unless_allowed("frozen_signal", stuck), [], []
        live_code = "forecast" if self.is_forecast else "signals"
        coded_rows = habits.coded_rows + (0 if coded is None else int(coded.any(axis=1).sum()))
        for cells, what in ((coded, "a code for a missing value"), (wild, "far beyond its other values")):
            if cells is not None:
                text = f"{self._first(given, cells)}, which is {what}; {_count(cells)} taken as missing"
                findings.append(self._finding("wild_signal", text, cells, "repaired"))
                if cells[-1].any() and not (cells is coded and coded_rows > _USUAL_CODES):
                    last = _on_last_row(cells[-1], len(given))
                    kind = "forecast" if self.is_forecast else "signal"
                    text = f"outlying {kind}: {self._first(given, last)}, which is {what}; correct it"
                    doubts.append(self._finding(live_code, text, last, "refused"))
        if stuck is not None:
            text = (
                f"{self._first(given, stuck)}, as on the {LONG_RUN} rows before, although it usually "
                f"changes; {_count(stuck)} taken as missing"
            )
            findings.append(self._finding("frozen_signal", text, stuck, "repaired"))
        frozen = frozen_now(
            runs,
            np.zeros(len(runs.value), bool) if stuck is None else stuck[-1],
            sudden,
            priced[-1] & ~np.isnan(table[-1]),
        )
        if (now := self._unless_allowed("frozen_signal", frozen)) is not None:
            last = _on_last_row(now, len(given))
            text = (
                f"frozen signal: {self._first(given, last)}, as on the {runs.length[now.argmax()]:.0f} rows "
                "before, although it usually changes; has its source stopped, or were gaps filled with zeros?"
            )
            doubts.append(self._finding("frozen_signal", text, last, "refused"))
        habits = habits._replace(runs=runs, coded_rows=coded_rows)
        return Screened(without(table, stuck), habits, findings, doubts)

    def _units(self, table: Floats, ends: Floats | None, earlier_rows: int = 0) -> list[Finding]:
        if (step := change_of_units(table, ends)) is None or (row := step.row - earlier_rows) < 0:
            return []
        where = f" for {self.places.listed(step.columns)}" * bool(step.columns)
        size = (
            f"{round(max(step.ratio, 1 / step.ratio), 0):g} times {'larger' if step.ratio > 1 else 'smaller'}"
        )
        text = (
            f"changed units: {self.name}{where} is about {size} from {self.places.row(row)} on "
            "than just before, as when a part is in percent; put all its rows in one unit"
        )
        return [self.places.finding("signal_units", text, step.columns, [row], "refused")]

    def _large_forecast(self, table: Floats, volatility: Floats, cells: Flags) -> list[Finding]:
        if not cells.any():
            return []
        text = (
            f"huge forecast: {self._first(table, cells)}, where a row's volatility is "
            f"{volatility[cells][0]:.2g}, and {_count(cells)} larger than that; is it in percent, or for a "
            "longer period? Give the expected return of one row, or pass it as a signal"
        )
        return [self._finding("signal_units", text, cells, "refused")]

    def _first(self, table: Floats, cells: Flags) -> str:
        row, column = divmod(int(cells.argmax()), cells.shape[1])
        asset, date = self.places.names[column], self.places.row(row)
        return f"{self.name} for {asset!r} is {table[row, column]:g} on {date}"

    def _finding(
        self, code: str, text: str, cells: Flags, outcome: Literal["repaired", "refused"]
    ) -> Finding:
        heading = f"{code.replace('_', ' ')}: " * (outcome == "repaired")
        columns, rows = (np.flatnonzero(cells.any(axis=axis)) for axis in (0, 1))
        # Of rows that follow one another, only the first is listed.
        return self.places.finding(
            code, heading + text, columns, rows[np.diff(rows, prepend=-2) > 1], outcome
        )

    def _unless_allowed(self, code: str, cells: Flags | None) -> Flags | None:
        if cells is None or not np.count_nonzero(cells):
            return None
        cells = cells & ~self.allowed.assets(code, self.places.names)
        return cells if cells.any() else None


def _ends_before_last(table: Floats) -> Floats:
    return extremes(table[:-1] if len(table) > 1 else table)


def _on_last_row(assets: Flags, rows: int) -> Flags:
    cells = np.zeros((rows, len(assets)), bool)
    cells[-1] = assets
    return cells


def _count(cells: Flags) -> str:
    return "1 cell is" if (count := int(cells.sum())) == 1 else f"{count:,} cells are"
