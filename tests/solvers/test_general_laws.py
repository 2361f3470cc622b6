import numpy as np
import pytest
from scipy import optimize, stats
from support import agrees

import lintrade as lt

GAUSSIAN = 0.21669458765
LAWS = {
    "student": lt.OU(0.1, 0.1, stats.t(5)),
    "laplace": lt.OU(0.1, 0.1, stats.laplace()),
    "jumps": lt.OU(0.01, 0.01, lt.JumpNoise(0.02, 8)),
    "drift": lt.MarkovPredictor(lambda p: 0.9 * np.tanh(p), 0.1),
    "volatility": lt.MarkovPredictor(lambda p: 0.9 * p, lambda p: np.sqrt(0.01 + 0.05 * p * p)),
}


@pytest.mark.parametrize(
    ("model", "source", "exact"),
    [
        (lt.OU(0.1, 0.1, stats.t(3)), None, 0.24972181338),
        (LAWS["jumps"], None, 0.054497949019),
        (lt.OU(0.1, 0.1), lambda p: 1.5 * np.tanh(4 * p), 0.085129118453),
        (lt.OU(0.1, 1e-4, stats.norm(scale=1000)), None, GAUSSIAN),
        (lt.MarkovPredictor(lambda p: 0.9 * p, 0.1), None, GAUSSIAN),
        (lt.MarkovPredictor(transition=lambda p: stats.norm(0.9 * p, 0.1)), None, GAUSSIAN),
        (lt.MarkovPredictor(transition=lambda p: stats.t(3, 0.9 * p, 0.1)), None, 0.24972181338),
    ],
)
def test_reference_thresholds(model, source, exact):
    assert lt.solve(model, 1, expected_return=source).threshold == pytest.approx(exact, rel=1e-10)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy 1.15")
def test_scipys_newer_distributions():
    model = lt.OU(0.1, 0.05, stats.Normal(mu=0, sigma=2))
    assert lt.solve(model, 1).threshold == pytest.approx(GAUSSIAN, rel=1e-10)
    assert lt.simulate(model, 100_000, rng=0).std() == pytest.approx(model.std, rel=0.03)


@pytest.mark.parametrize("name", LAWS)
def test_simulation_earns_the_rates_and_the_threshold_is_best(name):
    model = LAWS[name]
    solution = lt.solve(model, 1)
    run = lt.backtest(lt.simulate(model, 2 * 10**6, rng=0), None, solution, cost=1)
    agrees(run.pnl, solution.pnl_rate, 0.02)
    agrees(np.diff(run.positions) != 0, solution.flip_rate, 0.02)
    assert (
        lt.evaluate(model, solution.threshold * np.array([0.995, 1.005]), 1).pnl_rate < solution.pnl_rate
    ).all()


def threshold_by_cells(cdf, cells, guess):
    """The chain on equal cells of the channel, with exact cell probabilities: second order in the width."""

    def excess(q):
        edges = np.linspace(-q, q, cells + 1)
        p = np.append((edges[1:] + edges[:-1]) / 2, q)
        below = cdf((edges - 0.9 * p[:, None]) / 0.1)
        source, moves = p + 1 - below[:, -1] - below[:, 0], np.diff(below)
        return source[-1] + moves[-1] @ np.linalg.solve(np.eye(cells) - moves[:-1], source[:-1]) - 1

    return optimize.newton(excess, guess, tol=1e-11)


@pytest.mark.parametrize(
    "noise",
    [stats.laplace(), stats.uniform(-1, 2), stats.triang(0.5, -2, 4), stats.cauchy(), stats.dweibull(0.7)],
)
def test_rough_densities_against_a_brute_force(noise):
    solution = lt.solve(lt.OU(0.1, 0.1, noise), 1)
    coarse, fine = (threshold_by_cells(noise.cdf, cells, solution.threshold) for cells in (200, 600))
    assert abs(solution.threshold - fine) < 0.5 * abs(fine - coarse) < 1e-5


def test_the_error_covers_a_kink_that_the_quadrature_cannot_see():
    """Given as a transition law, a density is cut at its quantiles rather than at its kinks."""
    shape = (0.3, 0.7, -2, 4)
    sharp = lt.solve(lt.OU(0.1, 0.1, stats.trapezoid(*shape)), 1)
    blunt = lt.solve(
        lt.MarkovPredictor(transition=lambda p: stats.trapezoid(0.3, 0.7, 0.9 * p - 0.2, 0.4)), 1
    )
    assert sharp.error < 1e-9
    assert sharp.error < abs(blunt.threshold - sharp.threshold) < blunt.error


def test_callables_only_ever_get_arrays():
    seen = set()

    def spy(p):
        seen.add((type(p), p.ndim))
        return 0.9 * p

    model = lt.MarkovPredictor(spy, 0.1)
    assert lt.solve(model, 1, expected_return=spy).pnl_rate > 0
    lt.simulate(model, 10, rng=0)
    assert seen == {(np.ndarray, 1)}


def test_a_random_walk_has_a_threshold_but_no_long_run():
    walk = lt.MarkovPredictor(lambda p: p, 0.1)
    solution = lt.solve(walk, 1)
    assert solution.threshold == pytest.approx(lt.solve(lt.OU(1e-13, 0.1), 1).threshold, rel=1e-10)
    with pytest.raises(ValueError, match="does not revert"):
        _ = solution.pnl_rate
    with pytest.raises(ValueError, match="give start"):
        lt.simulate(walk, 10)


def test_a_linear_source_rescales_the_cost():
    model = lt.OU(0.05, 0.02)
    scaled, plain = lt.solve(model, 3, expected_return=lambda p: 3 * p), lt.solve(model, 1)
    assert (scaled.threshold, scaled.pnl_rate) == pytest.approx(
        (plain.threshold, 3 * plain.pnl_rate), rel=1e-9
    )


def test_a_return_that_levels_off_below_the_cost_can_still_pay():
    model, source = lt.OU(0.1, 0.1), lambda p: 0.3 * np.tanh(4 * p)
    solution, p = lt.solve(model, 1, expected_return=source), lt.simulate(model, 10**6, rng=0)
    agrees(lt.backtest(p, source(p), solution, cost=1).pnl, solution.pnl_rate, 0.02)


@pytest.mark.parametrize(
    ("epsilon", "source", "message"),
    [
        (1, lambda p: 0.5 * np.tanh(p), "no finite threshold pays"),
        (0.1, lambda p: 0.01 * np.tanh(p), "no finite threshold pays"),
        (0.1, lambda p: 0 * p, "no finite threshold pays"),
        (0.1, lambda p: p + 0.1, "odd"),
        (0.1, lambda p: -p, "increasing"),
        (0.1, lambda p: np.sin(5 * p), "increasing"),
        (0.1, np.sqrt, "finite"),
    ],
)
def test_unusable_expected_returns(epsilon, source, message):
    with pytest.raises(ValueError, match=message):
        lt.solve(lt.OU(epsilon, 0.1), 1, expected_return=source)
