import matplotlib.pyplot as plt
import numpy as np
import pytest
import worlds
from matplotlib.figure import Figure
from support import planted

import lintrade as lt

MODEL = lt.OU(0.1, 0.1)
SOLUTION = lt.solve(MODEL, 1)


@pytest.fixture
def ax():
    return Figure().subplots()


def curves(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.lines}


def test_regimes_makes_its_own_figure():
    ax = lt.plot.regimes(0.01, 2)
    assert curves(ax)["exact"][1, [0, -1]] == pytest.approx([0.02, 2], rel=0.01)
    plt.close(ax.figure)


def test_the_exact_curve_goes_through_the_simulations(ax):
    lt.plot.simulation_comparison([0.05, 0.1], 0.1, steps=10**6, rng=0, ax=ax)
    betas, found = ax.containers[0][0].get_xydata().T
    gaps = {name: abs(np.interp(betas, *curves(ax)[name]) / found - 1) for name in ("exact", "closed form")}
    assert gaps["exact"].max() < 0.02 < 0.1 < gaps["closed form"].min()


def test_pnl_curve(ax):
    drawn = curves(lt.plot.pnl_curve(MODEL, 1, signal=lt.simulate(MODEL, 10**6, rng=0), ax=ax))
    assert drawn["model"][0, drawn["model"][1].argmax()] == SOLUTION.threshold
    np.testing.assert_allclose(
        np.interp(drawn["model"][0], *drawn["this sample"]), drawn["model"][1], atol=0.003
    )


def test_gain(ax):
    p, gain = curves(lt.plot.gain(SOLUTION, ax=ax))["g(p)"]
    assert np.interp(1, gain, p) == pytest.approx(SOLUTION.threshold)


def test_path_marks_the_flips_and_keeps_the_extremes(ax):
    p = lt.simulate(MODEL, 50_000, rng=0)
    drawn = curves(lt.plot.path(p, SOLUTION, ax=ax))
    assert (
        drawn["go long"].shape[1] + drawn["go short"].shape[1]
        == lt.backtest(p, None, SOLUTION, cost=1).flips + 1
    )
    assert drawn["go long"][1].min() >= SOLUTION.threshold
    assert np.ptp(drawn["predictor"][1]) == np.ptp(p)


def test_band(ax):
    drawn = curves(lt.plot.band(lt.solve_band(MODEL, 1, lt.PowerRisk(0.5)), ax=ax))
    np.testing.assert_allclose(drawn["ideal position"][1] - drawn["symmetric band"][1], SOLUTION.threshold)


def test_equity(ax):
    result = lt.walk_forward(*planted(0, 1500, 0.002), 1e-4)
    ends = {name: curve[1, -1] for name, curve in curves(lt.plot.equity(result, ax=ax)).items()}
    assert (ends["optimal"], ends["naive"]) == pytest.approx((result.net, result.baselines["naive"].net))


def test_a_studys_charts_over_time(ax):
    result = lt.study(*worlds.planted(0, 1400)[:2], cost=1e-4, capital=1e6)
    pnl, year = result.pnl[result.start :] / 1e6, result.periods_per_year
    rows = round(result.years / 3 * year)
    trailing, total = pnl.rolling(rows), 100 * pnl.cumsum()
    for draw, label, expected in (
        (lt.plot.drawdown, "drawdown", total - total.cummax().clip(0)),
        (lt.plot.rolling_sharpe, f"last {rows} rows", trailing.mean() / trailing.std(ddof=0) * year**0.5),
        (lt.plot.outlook, "then earned", 100 * year * trailing.mean()),
        (lt.plot.exposure, "net", result.exposure["net"][result.start :]),
        (lt.plot.risk, "as of each row", 100 * result.exposure["risk"][result.start :]),
    ):
        ax.clear()
        np.testing.assert_allclose(curves(draw(result, ax=ax))[label][1], expected, atol=1e-9)
