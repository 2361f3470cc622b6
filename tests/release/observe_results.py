"""The results that users pickle. Run under an earlier release, this writes that release's fixtures:

    python tests/release/observe_results.py tests/saved/8/results     # at 6c5a6dc, with the kinds it had
    python tests/release/observe_results.py tests/saved/4/results capacity    # at 2610ad7
    python tests/release/observe_results.py tests/saved/7/results orders book    # at 0975026
    python tests/release/observe_results.py tests/saved/6/results account_book    # at 164c124
    python tests/release/observe_results.py tests/saved/8/first_results learned_book    # at 951d008
    python tests/release/observe_results.py tests/saved/9/results sized_study plain_study    # at 5a545d3

Run it with the oldest NumPy and pandas that lintrade supports, so that any can read the pickles.
"""

import json
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import lintrade as lt

STUDIED, UPDATED, ROWS = 260, 263, 270
DAYS = pd.bdate_range("2015-01-01", periods=ROWS, name="date")
SIGNAL, NOISE = (
    pd.DataFrame(lt.simulate(lt.OU(epsilon, 1), ROWS, paths=2, rng=seed), DAYS, ["a", "b"])
    for seed, epsilon in enumerate((0.3, 1))
)
MOVES = 0.002 * SIGNAL + 0.01 * NOISE
PRICES = 100 * (1 + MOVES.shift(fill_value=0)).cumprod()
PRICES.iloc[100:, 1] /= 2  # a split, so that the study warns
CAPITALS = [1e6, 1e9]


def study():
    impact = lt.Impact.square_root(None, 2e7)
    result = lt.study(PRICES[:STUDIED], {"s": SIGNAL}, cost=2e-4, impact=impact, capital=1e7, train=200)
    result.book.update(PRICES[STUDIED:UPDATED], {"s": SIGNAL[STUDIED:UPDATED]})
    return result


def split_allowed(**options):
    return lt.study(PRICES[:UPDATED], {"s": SIGNAL}, cost=2e-4, train=200, allow="split", **options)


def book(**options):
    return lt.study(PRICES[:UPDATED], {"s": SIGNAL}, cost=2e-4, train=200, **options).book


def live(what):
    """Return a day's orders, the next day's if a price is halved, or the status after the fills."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "s.toml").write_text(
            'prices = "p.csv"\ncost = "2bp"\ncapital = 1e6\nlot = 1\ntrain = 200\n[signals]\ns = "s.csv"\n'
        )
        SIGNAL.to_csv(folder / "s.csv")
        PRICES[:STUDIED].to_csv(folder / "p.csv")
        strategy = lt.Strategy(folder / "s.toml")
        orders = strategy.orders({"other": 5}, as_of=DAYS[STUDIED - 1])
        if what == "orders":
            return orders
        fills = orders.orders.assign(date=orders.date, fees=1.0).drop(columns=["id", "symbol"])
        fills.to_csv(folder / "f.csv", index=False)
        strategy.fills(folder / "f.csv")
        prices = PRICES[: STUDIED + 1].copy()
        prices.iloc[-1, 0] /= 2 if what == "blocked" else 1
        prices.to_csv(folder / "p.csv")
        orders = strategy.orders(orders.targets.to_dict(), as_of=DAYS[STUDIED])
        return orders if what == "blocked" else strategy.status()


KINDS = {
    "study": study,
    "plain_study": lambda: split_allowed(compound=True),
    "sized_study": lambda: split_allowed(capital=1e7, impact=lt.Impact.square_root(None, 2e7)),
    "book": lambda: study().book,
    "account_book": lambda: book(capital=1e6, instruments=lt.Instruments(lot=1)),
    "learned_book": lambda: book(response="learned"),
    "capacity": lambda: study().capacity(CAPITALS),
    "walk_forward": lambda: lt.walk_forward(SIGNAL["a"] + NOISE["a"], MOVES["a"], 2e-4, train=200),
    "calibration": lambda: lt.calibrate(SIGNAL["a"] ** 3, NOISE["a"]),
    "orders": lambda: live("orders"),
    "blocked": lambda: live("blocked"),
    "status": lambda: live("status"),
}


def shown(value):
    """Return every public attribute in the types of JSON, with a table of numbers as one weighted sum."""
    if isinstance(value, lt.Book):  # whose state shows in what it trades next
        book = pickle.loads(pickle.dumps(value))
        return shown([book.positions, book.orders, book.update(PRICES[UPDATED:], {"s": SIGNAL[UPDATED:]})])
    if type(value).__module__ == "lintrade":
        members = {name: getattr(value, name) for name in dir(value) if not name.startswith("_")}
        return {name: shown(member) for name, member in members.items() if not callable(member)}
    if isinstance(value, (dict, pd.DataFrame)):
        return {str(key): shown(item) for key, item in value.items()}
    if isinstance(value, (np.ndarray, pd.Series)) and value.dtype.kind in "fi":
        return float(np.nansum(np.asarray(value) * (2 + np.sin(np.arange(len(value))))))
    if isinstance(value, (list, tuple, np.ndarray, pd.Series)):
        return list(map(shown, value))
    if isinstance(value, np.generic):
        return value.item()
    return value if value is None or isinstance(value, (int, float)) else str(value)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    target = Path(sys.argv[1])
    target.mkdir(exist_ok=True)
    kept = {kind: KINDS[kind]() for kind in sys.argv[2:] or KINDS}
    for kind, value in kept.items():
        (target / f"{kind}.pickle").write_bytes(pickle.dumps(value, protocol=4))
        if isinstance(value, (lt.Book, lt.Calibration)):
            lt.save(value, target / f"{kind}.json")
    (target / "shown.json").write_text(json.dumps(shown(kept)) + "\n")
