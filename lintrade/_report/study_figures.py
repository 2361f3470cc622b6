"""The figures that `lintrade study --json` prints."""

from __future__ import annotations

from typing import Any

import numpy as np

from lintrade._report.figures import judgement, origin, pnl_figures
from lintrade._report.funding import Funding
from lintrade._settings.study import LoadedStudy
from lintrade._study.judgement.result import StudyResult


def study_figures(result: StudyResult, study: LoadedStudy, funding: Funding) -> dict[str, Any]:
    capacity, tables = funding.capacity, {"by_group": funding.by_group, "signal_worth": funding.worth}
    leads = {
        name: {"sharpe_lead": lead, "sharpe_lead_interval": ends}
        for name, (lead, *ends) in result.leads.items()
    }
    return {
        **judgement(result.verdict, result.edge, result.findings),
        **pnl_figures(result),
        "capital": result.capital,
        "years": result.years,
        "volatility": result.volatility,
        "outlook": result.outlook,
        "outlook_interval": result.outlook_interval,
        "largest_exposure": result.exposure.abs().max().to_dict(),
        "record": result.record.iloc[-1].to_dict(),
        "by_year": result.by_year.rename(str).to_dict("index"),
        "promised": result.promised,
        "promised_interval": result.promised_interval,
        "impact_costs": result.impact_costs,
        "fees": result.fees,
        "roll_costs": result.roll_costs,
        "equity": result.equity.iloc[-1],
        "growth_rate": result.growth_rate,
        "equity_drawdown": result.equity_drawdown,
        "unaffordable": result.unaffordable,
        "breaches": len(result.breaches),
        "break_even": result.break_even,
        "baselines": {name: pnl_figures(one) | leads[name] for name, one in result.baselines.items()},
        "weights": result.weights.to_dict(),
        "responses": result.responses and {signal: _lists(one) for signal, one in result.responses.items()},
        "contributions": result.contributions.to_dict(),
        "cost_contributions": result.cost_contributions.to_dict(),
        "alpha_beta": funding.alpha_beta | {"benchmark": funding.benchmark},
        "by_side": result.by_side.to_dict("index"),
        **{name: table.to_dict("index") for name, table in tables.items() if table is not None},
        "by_asset": result.by_asset.to_dict("index"),
        "positions": result.book.positions.to_dict(),
        "quantities": result.book.quantities.to_dict(),
        "rows_to_refit": result.book.rows_to_refit,
        **({} if capacity is None else {"capacity": _lists(capacity) | {"capital": capacity.capital}}),
        **origin(
            "study",
            study.settings,
            study.data,
            kind=study.data.kind,
            start=study.data.prices.index[result.start],
        ),
    }


def _lists(record: Any) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in vars(record).items()}
