import numpy as np
import pytest
from scipy import integrate, stats
from support import agrees, mean_and_error

import lintrade as lt
from lintrade._solvers.operator.stationary import mean_beyond, means_beyond
from lintrade._solvers.problem import Problem

MODEL, COST, RISK = lt.OU(0.1, 0.2**0.5), 4, lt.PowerRisk(0.3)
BAND = lt.solve_band(MODEL, COST, RISK)
# A position, and the predictor values between which it is held.
HELD = np.array(
    [
        [0, -0.91526848426, 0.91526848426],
        [1, -0.015473732173, 1.859326243],
        [2.5, 1.1761055415, 3.2402491324],
        [5, 2.8764326443, 5.3462457519],
    ]
)


@pytest.mark.parametrize(
    ("model", "risk"),
    [(MODEL, RISK), (MODEL, lambda x: 0.3 * x * x), (lt.MarkovPredictor(lambda p: 0.9 * p, 0.2**0.5), RISK)],
)
def test_reference_values(model, risk):
    band = lt.solve_band(model, COST, risk)
    assert band.threshold == pytest.approx(0.91526848426, rel=1e-10)
    np.testing.assert_allclose(band.bounds(HELD[:, 1])[1], HELD[:, 0], atol=1e-6)
    np.testing.assert_allclose(band.bounds(HELD[:, 2])[0], HELD[:, 0], atol=1e-6)
    assert band.utility_rate == pytest.approx(0.247, abs=5e-4)
    assert (band.utility_rate, band.turnover_rate) == pytest.approx(
        (BAND.utility_rate, BAND.turnover_rate), rel=1e-5
    )


def test_the_symmetric_band_is_the_papers():
    band, p = lt.solve_band(MODEL, COST, RISK, method="symmetric"), np.linspace(-5, 5, 11)
    np.testing.assert_allclose(
        band.bounds(p), [(p - band.threshold) / 0.6, (p + band.threshold) / 0.6], atol=1e-12
    )
    assert band.utility_rate == pytest.approx(0.174, abs=5e-4)


@pytest.mark.parametrize(
    ("risk", "caps", "reach"),
    [
        (RISK, None, (-8, 8)),
        (lt.PowerRisk(0.3, 4), None, (-2, 2)),
        (lambda x: np.exp(x) - x, (1, 0.5), (-1, 0.5)),
    ],
)
def test_two_dimensional_value_iteration(risk, caps, reach):
    p, positions = np.linspace(-6, 6, 241), np.linspace(*reach, 321)[:, None]
    moves = stats.norm.pdf(p[:, None], 0.9 * p, MODEL.beta)
    moves /= moves.sum(axis=0)
    reward, toll, value = positions * p - risk(positions), COST * positions, np.zeros((321, 241))
    for _ in range(150):
        held, before = reward + value @ moves, value
        buying = np.maximum.accumulate((held - toll)[::-1])[::-1] + toll
        value = np.maximum(buying, np.maximum.accumulate(held + toll) - toll)
    band, inner = lt.solve_band(MODEL, COST, risk, max_position=caps), abs(p) < 3
    found = [positions[(held + sign * toll).argmax(axis=0), 0][inner] for sign in (-1, 1)]
    np.testing.assert_allclose(band.bounds(p[inner]), found, atol=positions[1, 0] - positions[0, 0])
    assert band.utility_rate == pytest.approx((value - before)[160, 120], abs=2e-4)


@pytest.mark.parametrize("exponent", [1.05, 1.5, 2, 3, 8])
def test_each_level_is_the_channel_of_its_marginal_risk_also_near_zero(exponent):
    """Plain Nyström iteration for one position's channel, which shares nothing with the solver."""
    band, (x, w) = (
        lt.solve_band(MODEL, COST, lt.PowerRisk(0.3, exponent)),
        np.polynomial.legendre.leggauss(60),
    )
    for marginal in (1e-6, 1e-3, 0.3, 4):
        edges = marginal + np.array([-1.0, 1.0])
        for _ in range(25):
            p = np.append(edges.mean() + np.ptp(edges) / 2 * x, [*edges, *(edges + 1e-6)])
            law = stats.norm(0.9 * p[:, None], MODEL.beta)
            kernel = law.pdf(p[:60]) * w * np.ptp(edges) / 2
            source = p - marginal + COST * (law.sf(edges[1]) - law.cdf(edges[0]))[:, 0]
            gain = source[60:] + kernel[60:] @ np.linalg.solve(np.eye(60) - kernel[:60], source[:60])
            edges -= np.clip((gain[:2] - (-COST, COST)) * 1e-6 / (gain[2:] - gain[:2]), -0.3, 0.3)
        position = (marginal / (0.3 * exponent)) ** (1 / (exponent - 1))
        found = band.bounds(edges[0])[1], band.bounds(edges[1])[0]
        np.testing.assert_allclose(found, position, rtol=1e-6, atol=1e-6 * band.ideal(MODEL.std))


@pytest.mark.parametrize(
    ("model", "cost", "exponent"),
    [
        (MODEL, 4, 2),
        (MODEL, 4, 1.01),
        (MODEL, 4, 50),
        (MODEL, 1e-9, 3),
        (lt.OU(1e-3, 1e-4), 1, 1.5),
        (lt.OU(0.1, 0.01), 1, 4),
        (lt.OU(1, 1), 1, 2),
    ],
)
def test_the_shape_holds_far_out(model, cost, exponent):
    band = lt.solve_band(model, cost, lt.PowerRisk(0.3, exponent))
    p = np.append(np.linspace(0, 50, 20_001), [1e3, 1e9]) * model.std
    p = np.concatenate([-p[:0:-1], p])
    lower, upper = band.bounds(p)
    assert np.isfinite(lower).all()
    assert (lower <= upper).all()
    assert (np.diff(lower) >= 0).all()
    np.testing.assert_array_equal(lower, -upper[::-1])


def test_far_out_a_position_is_sold_as_soon_as_it_is_too_large():
    """The predictor can then only fall, so waiting saves no cost."""
    p = 50 * MODEL.std
    assert BAND.bounds(p)[1] == pytest.approx(BAND.ideal(p), rel=1e-7)


@pytest.mark.parametrize("exponent", [1.5, 2, 6])
def test_free_trading_holds_the_ideal_position(exponent):
    band, p = lt.solve_band(MODEL, 0, lt.PowerRisk(0.3, exponent)), np.array([-3, -1e-30, 0, 1e-9, 0.5, 40])
    ideal = np.sign(p) * (abs(p) / (0.3 * exponent)) ** (1 / (exponent - 1))
    np.testing.assert_allclose(band.bounds(p), [ideal, ideal], rtol=1e-8, atol=1e-6)
    if exponent == 2:
        assert band.utility_rate == pytest.approx(MODEL.std**2 / 1.2, rel=1e-8)


def test_white_noise_in_closed_form():
    """With no memory, g = p - c + k for one constant k, so every channel is twice the cost wide."""
    band, p = lt.solve_band(lt.OU(1, 1), 0.7, lt.PowerRisk(0.5)), np.linspace(-4, 4, 17)
    np.testing.assert_allclose(band.bounds(p + 0.7)[0], band.bounds(p - 0.7)[1], atol=1e-6)


def test_small_costs_give_the_cube_root_half_width():
    model, gaps = lt.OU(1e-7, 1e-6), []
    for cost in (30, 0.03):
        lower, upper = lt.solve_band(model, cost, lt.PowerRisk(0.5)).bounds(0.0)
        half_width = (upper - lower) / 2 + 0.5826 * model.beta  # a discrete walk's overshoot
        gaps.append(abs(half_width / (1.5 * cost * model.beta**2) ** (1 / 3) - 1))
    assert gaps[1] < 1e-3 < gaps[0]


def test_a_growing_exponent_becomes_the_cap():
    capped, p = lt.solve(MODEL, COST), lt.simulate(MODEL, 10_000, rng=0)
    target = lt.backtest(p, None, capped, cost=COST).positions
    bands = [lt.solve_band(MODEL, COST, lt.PowerRisk(1, exponent)) for exponent in (10, 100, 1000)]
    gaps = [abs(lt.backtest(p, None, band, cost=COST).positions - target).max() for band in bands]
    assert gaps[0] > gaps[1] > gaps[2]
    assert gaps[2] < 0.02
    assert bands[2].utility_rate == pytest.approx(capped.pnl_rate, rel=0.01)


def utility(band, p, returns=None):
    run = lt.backtest(p, returns, band, cost=band.cost)
    return run.pnl - band.risk(run.positions), run


@pytest.mark.parametrize(
    "make",
    [
        lambda: BAND,
        lambda: BAND.buffer(0.7),
        lambda: lt.solve_band(MODEL, COST, lt.PowerRisk(0.3, 3), method="symmetric"),
        lambda: lt.solve_band(MODEL, COST, RISK, max_position=(0, 1)),
        lambda: lt.solve_band(MODEL, COST, lambda x: 0.3 * abs(x), max_position=2),
        lambda: lt.solve_band(MODEL, 1, lambda x: np.maximum(abs(x) - 1, 0) ** 2),
        lambda: lt.solve_band(MODEL, 1, lt.ConvexRisk(lambda x: (x - 1) ** 2, lambda x: 2 * (x - 1))),
        lambda: lt.solve_band(lt.OU(0.1, 0.1, lt.JumpNoise(0.05, 4)), 1, RISK),
        lambda: lt.solve_band(lt.MarkovPredictor(lambda p: 0.9 * np.tanh(p), 0.2), 1, RISK),
        lambda: lt.solve_band(lt.OU(0.1, 0.1), 1, RISK, expected_return=lambda p: 1.5 * np.tanh(4 * p)),
    ],
)
def test_simulation_earns_the_rates(make):
    band = make()
    p = lt.simulate(band.model, 2 * 10**6, rng=0)
    earned, run = utility(band, p, band.expected_return and band.expected_return(p))
    agrees(earned, band.utility_rate, 0.03)
    agrees(run.pnl, band.pnl_rate, 0.03)
    agrees(abs(np.diff(run.positions)), band.turnover_rate, 0.01)


def test_nothing_beats_the_exact_band():
    p = lt.simulate(MODEL, 10**6, rng=1)
    best = utility(BAND, p)[0]
    rivals = [lt.solve_band(MODEL, COST, RISK, method="symmetric"), *map(BAND.buffer, np.linspace(0, 4, 9))]
    for rival in rivals:
        lead, error = mean_and_error(best - utility(rival, p)[0])
        assert lead > 4 * error


def test_caps_clip_the_band_and_a_backtest_can_change_them():
    capped, p = lt.solve_band(MODEL, COST, RISK, max_position=(0.5, 1)), np.array([-5.0, 0, 5])
    np.testing.assert_allclose(capped.bounds(p), np.clip(BAND.bounds(p), -0.5, 1), atol=1e-6)
    assert lt.backtest(p, None, capped, cost=COST).positions.tolist() == [-0.5, -0.5, 1]
    assert lt.backtest(p, None, capped, cost=COST, max_position=2).positions[-1] == 2
    flat = lt.solve_band(MODEL, COST, lambda x: 0.3 * abs(x), max_position=1)
    with pytest.raises(ValueError, match="solve it again"):
        lt.backtest(p, None, flat, cost=COST, max_position=2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lt.PowerRisk(0.3, 1), "exponent must be above 1"),
        (lambda: lt.PowerRisk(0), "aversion must be positive"),
        (lambda: lambda x: np.sqrt(abs(x)), "convex"),
        (lambda: lambda x: -x * x, "convex"),
        (lambda: lambda x: x**4 - x * x, "convex"),
        (lambda: lambda x: np.minimum(x * x, 9), "convex"),
        (lambda: lambda x: 0.3 * abs(x), "max_position"),
        (lambda: lambda x: 3 * np.hypot(1, x), "max_position"),
        (lambda: lt.ConvexRisk(np.square, lambda x: x), "derivative does not match"),
    ],
)
def test_unusable_penalties(make, message):
    with pytest.raises(ValueError, match=message):
        lt.solve_band(MODEL, COST, make())


SMALL = lt.OU(0.05, 1e-4)


@pytest.mark.parametrize("target", [0.25, 2.5, 3.5, 4.75, 5, 100])
@pytest.mark.parametrize("constant", [0, 1])
def test_a_penalty_around_a_target_shifts_the_band(target, constant):
    centred, p = lt.solve_band(SMALL, 5e-4, lt.PowerRisk(1e-4)), np.linspace(-1e-3, 1e-3, 9)
    band = lt.solve_band(SMALL, 5e-4, lambda x: 1e-4 * (x - target) ** 2 + constant)
    np.testing.assert_allclose(band.bounds(p), np.add(centred.bounds(p), target), atol=1e-6)
    assert band.utility_rate + constant == pytest.approx(centred.utility_rate, rel=1e-5)


@pytest.mark.parametrize(
    ("penalty", "derivative"),
    [
        (lambda x: np.cosh(x) - 1, np.sinh),
        (lambda x: -1e-4 * np.log1p(-x * x), lambda x: 2e-4 * x / (1 - x * x)),
    ],
)
def test_numerical_derivatives_of_a_cancelling_and_of_a_barrier_penalty(penalty, derivative):
    exact, p = lt.solve_band(SMALL, 5e-4, lt.ConvexRisk(penalty, derivative)), np.linspace(-1e-3, 1e-3, 9)
    np.testing.assert_allclose(derivative(exact.ideal(p)), p, atol=1e-15)
    found = lt.solve_band(SMALL, 5e-4, penalty).bounds(p)
    np.testing.assert_allclose(found, exact.bounds(p), atol=1e-6 * exact.ideal(SMALL.std))


def test_a_penalty_drowned_by_its_constant_is_refused():
    with pytest.raises(ValueError, match="give its derivative"):
        lt.solve_band(SMALL, 5e-4, lambda x: 1e4 + 1e-4 * x**4)


@pytest.mark.parametrize("beta", [1e-6, 5e-7])
@pytest.mark.parametrize("caps", [None, (0, 1)])
def test_a_band_that_hardly_ever_trades_earns_nothing(beta, caps):
    band = lt.solve_band(lt.OU(0.05, beta), 5e-4, lt.PowerRisk(1e-4), max_position=caps)
    assert abs(band.utility_rate) + band.turnover_rate < 1e-14
    assert abs(BAND.buffer(30).utility_rate) < 1e-14


def test_under_heavy_tails_the_stationary_density_gives_the_whole_lines_averages():
    law = Problem(lt.OU(0.1, 0.1, stats.t(2.5)), None).law

    def moments(p):
        return np.column_stack([np.ones_like(p), p])

    shared = means_beyond(law)
    for edge in (0.1, 3.0):
        np.testing.assert_allclose(
            shared(edge, moments, 1e-8), mean_beyond(law, edge, moments, 1e-6), rtol=1e-5
        )
    # Far out it is one jump, of any age, widened by the variance of all the others.
    far = 2 * stats.t(2.5).sf(2000) / (1 - 0.9**2.5) * (1 + 2.5 * 3.5 / 2 * (0.05 / 0.19) / 200**2)
    assert shared(200.0, moments, 1e-8)[0] == pytest.approx(far, rel=1e-5)


def test_a_band_that_only_a_jump_reaches_counts_all_of_the_tail():
    band = lt.solve_band(lt.OU(0.1, 0.3, stats.t(2.5)), 20, lt.PowerRisk(0.3))
    # No multiple of the best positions does better, so a quadratic penalty takes half of the P&L.
    assert band.utility_rate == pytest.approx(band.pnl_rate / 2, rel=1e-3)
    assert 0.6 * band.bounds(1e5)[0] == pytest.approx(1e5 - 40, abs=2)  # it is sold on the next step


def test_a_band_that_would_take_too_long_is_refused(monkeypatch):
    monkeypatch.setattr("lintrade._solvers.band.marginal._MOST_WORK", 1e5)
    with pytest.raises(RuntimeError, match="the cost puts the first trade 839 times"):
        lt.solve_band(lt.OU(0.1, 0.3, stats.t(3)), 1e4, lt.PowerRisk(0.3))


@pytest.mark.parametrize(("degrees", "exponent"), [(5, 1.3), (4, 1.5), (2.5, 3)])
def test_under_heavy_tails_the_penalty_takes_its_share_of_the_pnl(degrees, exponent):
    band = lt.solve_band(lt.OU(0.1, 0.3, stats.t(degrees)), 1, lt.PowerRisk(0.3, exponent))
    assert band.utility_rate == pytest.approx(band.pnl_rate * (1 - 1 / exponent), rel=1e-3)


def test_rates_that_the_rarest_values_decide_are_refused():
    band = lt.solve_band(lt.OU(0.6, 0.3, stats.t(8)), 2, lt.PowerRisk(0.3, 1.15))
    with pytest.raises(RuntimeError, match="rarest values"):
        _ = band.utility_rate


@pytest.mark.parametrize("method", ["exact", "symmetric"])
def test_infinite_rates_are_refused_and_a_cap_makes_them_finite(method):
    """The penalty goes as p^(1.15 / 0.15), and t(7) has no moment of that order."""
    problem = lt.OU(0.01, 0.3, stats.t(7)), 20, lt.PowerRisk(0.3, 1.15)
    with pytest.raises(ValueError, match="too heavy"):
        _ = lt.solve_band(*problem, method=method).utility_rate
    assert 0 < lt.solve_band(*problem, method=method, max_position=1e3).utility_rate < 1e3 * problem[0].std


@pytest.mark.slow
def test_the_rates_of_a_remote_band_are_those_of_single_jumps_that_decay():
    """The threshold is 75 standard deviations away, so the noise after a jump hardly matters."""
    band = lt.solve_band(lt.OU(0.5, 0.1, stats.t(3)), 30, lt.PowerRisk(0.3))
    jumps = np.geomspace(band.threshold / 2, 1e7, 20_000)
    held, pnl = np.zeros((2, len(jumps)))
    for p in jumps * 0.5 ** np.arange(60)[:, np.newaxis]:
        position = np.clip(held, *band.bounds(p))
        held, pnl = position, pnl + position * p - 30 * abs(position - held)
    expected = integrate.trapezoid(2 * stats.t(3, scale=0.1).pdf(jumps) * pnl, jumps)
    assert band.pnl_rate == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize(("noise", "cap"), [(stats.t(1.8), 2e4), (lt.JumpNoise(1e-4, 1e4), None)])
def test_a_far_cap_or_a_huge_normal_jump_leaves_the_rates_finite(noise, cap):
    assert (
        0 < lt.solve_band(lt.OU(0.2, 0.3, noise), 0.5, lt.PowerRisk(0.3), max_position=cap).utility_rate < 1e4
    )
