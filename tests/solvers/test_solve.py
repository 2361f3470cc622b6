import numpy as np
import pytest
from scipy import optimize, special
from support import agrees, on_each_form

import lintrade as lt

# epsilon, beta, then the exact and the continuous threshold at cost 1, from independent solvers, to 1e-10.
THRESHOLDS = [
    (0.001, 1e-09, 0.001, 0.0010000000005),
    (0.001, 1e-06, 0.001000126389, 0.0010005000001),
    (0.001, 1e-05, 0.0010446014126, 0.0010501709436),
    (0.001, 3e-05, 0.0013928517203, 0.0014099851185),
    (0.001, 0.0001, 0.0026446927838, 0.0027022989892),
    (0.001, 0.001, 0.011074135006, 0.011653872919),
    (0.001, 0.002, 0.017214927141, 0.018375388417),
    (0.001, 0.003, 0.022272922871, 0.024014190262),
    (0.001, 0.1, 0.18905084714, 0.24682150915),
    (0.001, 1, 0.58185331506, 1.1449143075),
    (0.001, 10, 0.92637052045, 5.3134928599),
    (0.001, 100, 0.99209242266, 24.662320746),
    (0.1, 0.01, 0.10129607596, 0.10501709436),
    (0.1, 0.1, 0.21669458765, 0.27022989892),
    (0.5, 0.3, 0.54998601226, 0.67168321451),
    (1e-05, 1e-07, 2.6964797511e-05, 2.7022989892e-05),
    (1e-06, 1e-09, 1.4435397182e-06, 1.4441219546e-06),
    (1e-08, 1e-08, 5.3094682878e-06, 5.3152942451e-06),
]
# epsilon, beta, then the P&L and flip rates at the optimum.
RATES = [
    (0.001, 0.0001, 0.00086000668741, 0.00025260070826),
    (0.02, 0.01, 0.020659399964, 0.0054647555403),
    (0.1, 0.1, 0.090413786872, 0.026473440805),
]
MODEL = lt.OU(0.1, 0.1)


def identity(p):
    """As expected_return, this sends a Gaussian problem through the general operator."""
    return p


@pytest.mark.parametrize(("epsilon", "beta", "exact", "continuous"), THRESHOLDS)
def test_reference_thresholds(epsilon, beta, exact, continuous):
    model = lt.OU(epsilon, beta)
    assert lt.solve(model, 1).threshold == pytest.approx(exact, rel=1e-10, abs=0)
    assert lt.solve(model, 1, expected_return=identity).threshold == pytest.approx(exact, rel=1e-10, abs=0)
    assert lt.analytic.continuous_threshold(model, 1) == pytest.approx(continuous, rel=1e-10, abs=0)


@pytest.mark.parametrize(("epsilon", "beta", "pnl", "flips"), RATES)
@pytest.mark.parametrize("source", [None, identity])
def test_reference_rates(epsilon, beta, pnl, flips, source):
    solution = lt.solve(lt.OU(epsilon, beta), 1, expected_return=source)
    assert (solution.pnl_rate, solution.flip_rate) == pytest.approx((pnl, flips), rel=1e-9, abs=0)


def test_the_two_operators_agree_within_the_error_over_the_whole_range():
    rng = np.random.default_rng(0)
    corners = [(-8, -12), (-8, 6), (-1e-6, -12), (-1e-6, 6), (-8, -9), (-4, -12), (-3, -8)]
    for log_epsilon, log_beta in [*corners, *rng.uniform((-8, -12), (0, 6), (70, 2))]:
        model = lt.OU(10.0**log_epsilon, 10.0**log_beta)
        fast, general = lt.solve(model, 1), lt.solve(model, 1, expected_return=identity)
        assert abs(fast.threshold - general.threshold) <= 1e-14 * fast.threshold + fast.error, model
        assert fast.error < 1e-11 * fast.threshold


def test_the_threshold_rises_with_beta_between_its_bounds():
    for epsilon in [1e-8, 1e-5, 1e-3, 0.03, 0.08, 0.2, 0.9, 1 - 1e-9]:
        q = np.array([lt.solve(lt.OU(epsilon, beta), 1).threshold for beta in np.geomspace(1e-12, 1e6, 400)])
        assert epsilon <= q.min() <= q.max() <= 1
        assert (np.diff(q) > -1e-13 * q[1:]).all()


@pytest.mark.parametrize(("epsilon", "beta"), [(1e-3, 1e-4), (0.01, 5e-4), (0.06, 0.003), (0.7, 2)])
def test_against_a_plain_dense_solve(epsilon, beta):
    x, w = np.polynomial.legendre.leggauss(200)

    def excess(q):
        mean = (1 - epsilon) * q * np.append(x, 1)
        kernel = np.exp(-0.5 * ((q * x - mean[:, None]) / beta) ** 2) * q * w / (beta * np.sqrt(2 * np.pi))
        kernel = (kernel - kernel[:, ::-1]) / 2  # g is odd, and even functions make the system singular
        source = q * np.append(x, 1) + special.ndtr((mean - q) / beta) - special.ndtr((-mean - q) / beta)
        return source[-1] + kernel[-1] @ np.linalg.solve(np.eye(200) - kernel[:-1], source[:-1]) - 1

    solution = lt.solve(lt.OU(epsilon, beta), 1)
    expected = optimize.brentq(excess, 0.9 * solution.threshold, 1.1 * solution.threshold, xtol=1e-18)
    assert solution.threshold == pytest.approx(expected, rel=1e-10, abs=0)


def test_limits_and_scaling():
    assert lt.solve(lt.OU(1, 0.3), 0.7).threshold == 0.7
    free = lt.solve(MODEL, 0)
    assert (free.threshold, free.gain(0.3)) == (0, pytest.approx(0.3))
    assert free.pnl_rate == pytest.approx(MODEL.std * np.sqrt(2 / np.pi), rel=1e-12)
    assert free.flip_rate == pytest.approx(np.arccos(0.9) / np.pi, rel=1e-12)
    for unit in (1e-150, 1e150):
        assert lt.solve(lt.OU(0.1, 0.1 * unit), unit).threshold / unit == pytest.approx(0.21669458765)


def test_white_noise_rates_in_closed_form():
    q = np.array([0.5, 3, 8, 30])
    found = lt.evaluate(lt.OU(1, 1), q, 0)
    np.testing.assert_allclose(found.flip_rate, special.ndtr(-q), rtol=1e-11)
    np.testing.assert_allclose(found.gross_rate, np.sqrt(2 / np.pi) * np.exp(-q * q / 2), rtol=1e-11)


@pytest.mark.parametrize(
    ("epsilon", "beta"), [(0.1, 0.1), (1e-3, 1e-4), (1e-3, 1e-5), (1e-6, 1e-9), (0.5, 0.3)]
)
def test_the_threshold_maximises_the_rate(epsilon, beta):
    model = lt.OU(epsilon, beta)
    q = lt.solve(model, 1).threshold
    below, at, above = lt.evaluate(model, q * np.array([1 - 1e-5, 1, 1 + 1e-5]), 1).pnl_rate
    assert abs(above - below) < 1e-3 * (2 * at - above - below)
    assert at >= lt.evaluate(model, q * np.linspace(0, 5, 50), 1).pnl_rate.max()


@pytest.mark.parametrize(("model", "factor"), [(MODEL, 1), (MODEL, 2), (lt.OU(1e-3, 1e-4), 1)])
def test_long_simulations_earn_the_rate(model, factor):
    q = factor * lt.solve(model, 1).threshold
    run, expected = lt.backtest(lt.simulate(model, 10**7, rng=1), None, q, cost=1), lt.evaluate(model, q, 1)
    agrees(run.pnl, expected.pnl_rate, 0.03)
    agrees(np.diff(run.positions) != 0, expected.flip_rate, 0.03)


@pytest.mark.parametrize("model", [MODEL, lt.OU(1e-3, 1e-4), lt.OU(1e-8, 1e-12), lt.OU(0.01, 1e-9)])
def test_the_gain_is_odd_increasing_and_meets_the_cost(model):
    solution = lt.solve(model, 1)
    p = np.linspace(-3, 3, 61) * solution.threshold
    gain = solution.gain(p)
    assert solution.gain(solution.threshold) == pytest.approx(1, rel=1e-9)
    np.testing.assert_allclose(gain, -gain[::-1], atol=1e-12)
    assert (np.diff(gain) > 0).all()
    assert solution.gain(50.0) == pytest.approx(51)
    assert np.isnan(solution.gain([np.nan, 1])[0])


@pytest.mark.parametrize(
    ("model", "source"),
    [(MODEL, None), (lt.OU(1e-3, 1e-4), None), (lt.OU(1e-3, 1e-9), None), (MODEL, np.tanh)],
)
def test_bellman_iteration_reaches_the_same_threshold(model, source):
    iterated = lt.solve(model, 1, method="bellman", expected_return=source)
    assert abs(iterated.threshold - lt.solve(model, 1, expected_return=source).threshold) <= iterated.error
    assert iterated.error < 1e-7 * iterated.threshold
    assert iterated.iterations > 1
    assert iterated.residual < 1e-11


def test_an_unconverged_iteration_raises():
    with pytest.raises(RuntimeError, match="did not converge in max_iterations=100"):
        lt.solve(lt.OU(1e-3, 1e-4), 1, method="bellman", max_iterations=100)


def test_every_form_gives_the_same_bits():
    def figures():
        solutions = [lt.solve(lt.OU(1e-3, beta), 1) for beta in (1e-6, 1e-4, 1e-3, 1)]
        return *((s.threshold, s.pnl_rate) for s in solutions), *lt.solve_horizon(MODEL, 1, 20).thresholds

    assert len(set(on_each_form(figures))) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lt.solve(MODEL, -1), "cost.*-1"),
        (lambda: lt.solve(MODEL, np.inf), "cost.*inf"),
        (lambda: lt.solve(MODEL, 1, method="newton"), "method.*newton"),
        (lambda: lt.evaluate(MODEL, [0.1, -0.2], 1), "threshold.*-0.2 at row 1"),
        (lambda: lt.evaluate(MODEL, np.nan, 1), "threshold.*nan"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
