"""The manual's figures of studies on real data, which is no part of the project.

FUTURES is a folder with prices.csv.gz, carry.csv.gz, costs.csv, instruments.csv and fx.csv.gz, made from
pysystemtrade's data. STOCKS has close.csv.gz and industries.csv.gz. The demo's prices come with `skfolio`.

Usage: python benchmarks/real_data.py FUTURES STOCKS
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from skfolio.datasets import load_sp500_dataset

import lintrade as lt


def read(path):
    return pd.read_csv(path, index_col=0, parse_dates=True)


def futures(folder):
    prices = read(folder / "prices.csv.gz")

    def average(span):
        return prices.ewm(span=span, ignore_na=True).mean()

    trends = {f"trend {x}": (average(x) - average(4 * x)).where(prices.notna()) for x in (2, 8, 16, 64)}
    return {
        "prices": prices,
        "signals": {"carry": read(folder / "carry.csv.gz")} | trends,
        "cost": pd.read_csv(folder / "costs.csv", index_col=0)["cost"],
        "kind": "difference",
    }


def at_myopic_risk(result):
    """Return the book's Sharpe ratio, with each year scaled to the volatility of the baseline myopic."""
    book, myopic = (x.pnl[result.start :] for x in (result, result.baselines["myopic"]))
    years = np.arange(len(book)) // 252
    pnl = book / book.groupby(years).transform("std") * myopic.groupby(years).transform("std")
    return pnl.mean() / pnl.std() * result.periods_per_year**0.5


def figures(result):
    share = 100 / result.capital / result.years
    return {
        "book": result.sharpe(),
        **{name: outcome.sharpe() for name, outcome in result.baselines.items()},
        "at myopic's risk": at_myopic_risk(result),
        "volatility": 100 * result.volatility,
        "worst year": 100 * result.by_year["volatility"].max(),
        "promised": share * result.promised,
        "outlook": share * result.outlook_pnl.sum(),
        "earned": share * result.net,
    }


def small_accounts(folder, listed):
    """Return the net Sharpe ratios from 2000, with the forecast for the returns, and the volatilities."""
    contracts, fx = pd.read_csv(folder / "instruments.csv", index_col=0), read(folder / "fx.csv.gz")
    prices, found = listed["prices"]["1998":], {}
    for capital, times, lot in [
        (1e5, 1, 0),
        (1e5, 5, 0),
        (5e4, 1, 1),
        (1e5, 1, 1),
        (2.5e5, 1, 1),
        (1e5, 5, 1),
    ]:
        instruments = lt.Instruments(contracts["multiplier"], lot, contracts["currency"], fx.bfill())
        own = {"prices": prices, "cost": times * listed["cost"], "instruments": instruments}
        result = lt.study(**listed | own, capital=capital, volatility=0.2)
        expected = result._expected_pnl / result.years / capital
        found[capital, times, lot] = {
            "expected Sharpe": expected / result.volatility,
            "volatility": result.volatility,
        }
    return pd.DataFrame(found).T.rename_axis(["capital", "costs x", "lot"])


def main(futures_folder, stocks_folder):
    listed, stocks = futures(futures_folder), {"prices": read(stocks_folder / "close.csv.gz"), "cost": 5e-4}
    studies = {
        "futures": listed,
        "stocks": stocks,
        "stocks, neutral": stocks | {"neutral": True},
        "demo": {"prices": load_sp500_dataset(), "cost": 5e-4, "neutral": True},
    }
    studies |= {
        f"{name}, {x}": own | {"response": x} for name, own in studies.items() for x in ("direct", "learned")
    }
    studies |= {f"futures, costs x {x}": listed | {"cost": x * listed["cost"]} for x in (5, 20)}
    studies["industries"] = {"prices": read(stocks_folder / "industries.csv.gz")["1960":], "cost": 5e-4}
    table = pd.DataFrame({name: figures(lt.study(**own)) for name, own in studies.items()})
    print(table.T.sort_index().round(2).to_string())
    print(small_accounts(futures_folder, listed).round(2).to_string())
    rolled = lt.study(**listed, contracts="quarterly")
    rolls, others = (x / rolled.years for x in (rolled.roll_costs, rolled.costs - rolled.roll_costs))
    print(f"Quarterly rolls cost {rolls:.1%} a year, and all other trading {others:.1%}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]), Path(sys.argv[2]))
