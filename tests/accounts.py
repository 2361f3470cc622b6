"""A small market with opens, splits, dividends and a foreign currency, and accounts that trade it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import lintrade as lt

QUICK = {"train": 200, "refit": 250}


class Stocks(NamedTuple):
    closes: pd.DataFrame
    opens: pd.DataFrame
    signal: pd.DataFrame
    quoted: pd.DataFrame
    splits: pd.DataFrame
    dividends: pd.DataFrame
    """For each share after any split, such that reinvesting it at the close gives the adjusted return."""
    fx: pd.DataFrame

    def table(self, values):
        return pd.DataFrame(values, self.closes.index, self.closes.columns)


def stocks(seed=0, rows=600, assets=5, overnight=0.0, daytime=0.12):
    """The signal earns `overnight` volatilities before the next open, and `daytime` after it."""
    rng = np.random.default_rng(seed)
    index, columns = pd.bdate_range("2015-01-05", periods=rows), [f"s{k}" for k in range(assets)]
    signal = lt.simulate(lt.OU.from_half_life(8, std=1), rows, paths=assets, rng=rng)
    known, size = np.vstack([np.zeros(assets), signal[:-1]]), rng.uniform(0.008, 0.02, assets)
    night, day = (
        size * (weight * known + share * (rng.normal(size=(rows, 1)) / 2 + rng.normal(size=signal.shape)))
        for weight, share in ((overnight, 0.4), (daytime, 0.8))
    )
    closes = rng.uniform(20, 120, assets) * np.cumprod((1 + night) * (1 + day), axis=0)
    splits, yields = np.ones(signal.shape), np.zeros(signal.shape)
    for asset, ratio in zip(range(assets), (2, 1.5, 0.1), strict=False):
        splits[rows - 60 - 70 * asset, asset] = ratio
    yields[30::63] = 0.01
    factor = 1 / np.cumprod(splits * (1 + yields), axis=0)
    quoted = closes * factor / factor[-1]
    tables = (closes, closes / (1 + day), signal, quoted, splits, yields * quoted)
    fx = pd.DataFrame({"EUR": 1.2 * np.exp(np.cumsum(0.005 * rng.normal(size=rows)))}, index)
    return Stocks(*(pd.DataFrame(table, index, columns) for table in tables), fx)


def everything(market, rows=slice(None)):
    """Return the arguments of a study with every option of an account: the fixed ones, and those by date."""
    rng, shape = np.random.default_rng(1), market.closes.shape
    members = market.table(True)
    members.iloc[:300, 3] = members.iloc[-40:, 4] = False
    funding = market.table(2e-4 * rng.normal(size=shape))
    dated = {
        "fill": market.opens.mask(rng.random(shape) < 0.03),
        "can_buy": market.table(rng.random(shape) > 0.03),
        "can_sell": market.table(rng.random(shape) > 0.03),
        "members": members,
        "cash_rate": pd.Series(np.linspace(0.01, 0.05, shape[0]), market.closes.index),
        "max_position": market.table(rng.uniform(3e4, 4e4, shape)),
    }
    currencies = dict.fromkeys(market.closes, "USD") | {"s1": "EUR"}
    volume = market.table(rng.uniform(1e5, 1e6, shape))
    fixed = {
        "capital": 1e5,
        "volatility": 0.15,
        "fees": lt.Fees(per_unit=0.005, minimum=1, buy_tax=1e-4),
        "limits": lt.Limits(1.2, 0.5, list("aabbb"), 0.4, volatility=0.15, participation=0.05),
        "compound": True,
    }
    return fixed, {name: table[rows] for name, table in dated.items()} | {
        "holding_cost": (1e-4 - funding[rows], funding[rows]),
        "impact": lt.Impact.square_root(None, volume[rows], 0.3),
        "instruments": lt.Instruments(1, 1, currencies, market.fx[rows], market.quoted[rows]),
    }


def final_value(trades, closes, opens, commissions):
    """Feed the orders to backtrader, each on the row before its fill, and return its account's last value."""
    bt = pytest.importorskip("backtrader")
    placed = trades.assign(row=closes.index.get_indexer(trades["date"]) - 1)
    orders = {row: list(zip(x["asset"], x["quantity"], strict=True)) for row, x in placed.groupby("row")}

    class Replay(bt.Strategy):
        def next(self):
            for asset, quantity in orders.get(len(self) - 1, ()):
                (self.buy if quantity > 0 else self.sell)(self.getdatabyname(asset), abs(quantity))

    engine = bt.Cerebro(stdstats=False)
    for asset in closes:
        bars = pd.DataFrame({"open": opens[asset], "close": closes[asset], "high": 1e9, "low": 0.0})
        engine.adddata(bt.feeds.PandasData(dataname=bars), name=asset)
        engine.broker.addcommissioninfo(commissions(bt, asset), name=asset)
    engine.broker.setcash(1e7)  # so that it refuses no order for want of margin
    engine.addstrategy(Replay)
    engine.run()
    return engine.broker.getvalue() - 1e7 + 1e5
