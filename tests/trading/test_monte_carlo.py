import numpy as np
import pytest
from scipy import stats

import lintrade as lt

MODEL = lt.OU(0.1, 0.1)


@pytest.mark.parametrize("source", [None, lambda p: p])
def test_reference_exit_statistics(source):
    found = lt.exit_statistics(MODEL, 0.21669458765, expected_return=source)
    assert (found.gain, found.reversal_probability) == pytest.approx((0.36879443043, 0.18439721522), rel=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        lt.OU(1e-3, 1e-4),
        lt.OU(0.1, 0.1, stats.t(3)),
        lt.MarkovPredictor(transition=lambda p: stats.logistic(0.8 * p, 0.1)),
    ],
)
def test_l_is_twice_the_cost_times_p_both_ways(model):
    q = lt.solve(model, 1.5).threshold
    exact, sampled = lt.exit_statistics(model, q), lt.exit_statistics(model, q, method="monte_carlo", rng=0)
    assert exact.gain == pytest.approx(2 * 1.5 * exact.reversal_probability, rel=1e-9)
    for name in ("gain", "reversal_probability", "implied_cost"):
        error = getattr(sampled, f"{name}_stderr")
        assert abs(getattr(sampled, name) - getattr(exact, name)) < 4 * error < 0.2 * getattr(exact, name)


def test_paths_that_never_leave_are_an_error():
    with pytest.raises(RuntimeError, match="still inside after max_steps=50"):
        lt.exit_statistics(MODEL, 5, method="monte_carlo", paths=10, max_steps=50, rng=0)


@pytest.mark.parametrize(("model", "steps"), [(MODEL, 200_000), (lt.OU(0.5, 0.25), 1_000_000)])
@pytest.mark.slow
def test_the_search_error_covers_the_truth(model, steps):
    truth = lt.solve(model, 1).threshold
    found = [lt.search_threshold(model, 1, steps, rng=seed, replicas=16) for seed in range(150)]
    z = np.array([(one.threshold - truth) / one.stderr for one in found])
    covered = (abs(z) < stats.t(15).ppf(0.975)).sum()
    assert stats.binomtest(covered, len(z), 0.95).pvalue > 0.001
    assert abs(z.mean()) < 0.4
    assert 0.75 < z.std() < 1.35


def test_the_search_tells_the_exact_threshold_from_the_closed_form():
    model = lt.OU(1e-3, 2e-3)
    found = lt.search_threshold(model, 1, 3 * 10**7, rng=0)
    assert abs(found.threshold - 0.017214927141) < 4 * found.stderr
    assert 0.018375388417 - found.threshold > 8 * found.stderr


@pytest.mark.parametrize(
    ("model", "source"), [(lt.OU(0.1, 0.1, stats.t(3)), None), (MODEL, lambda p: 1.5 * np.tanh(4 * p))]
)
def test_the_search_on_other_problems(model, source):
    found = lt.search_threshold(model, 1, 2 * 10**6, rng=0, expected_return=source)
    truth = lt.solve(model, 1, expected_return=source).threshold
    assert abs(found.threshold - truth) < 4 * found.stderr < 0.05 * truth


@pytest.mark.parametrize(
    ("epsilon", "beta", "steps"),
    [(1e-3, 1e-4, 10**5), (1e-3, 1e-6, 10**5), (0.5, 0.15, 10**7), (0.05, 1e4, 10**6)],
)
def test_too_few_flips_are_warned_of(epsilon, beta, steps):
    with pytest.warns(RuntimeWarning, match="too few flips"):
        lt.search_threshold(lt.OU(epsilon, beta), 1, steps, rng=0)


def test_the_progress_bar_is_optional(capsys):
    lt.search_threshold(MODEL, 1, 10**5, rng=0)
    assert capsys.readouterr().err == ""
    lt.search_threshold(MODEL, 1, 10**5, rng=0, progress=True)
    assert "replicas" in capsys.readouterr().err
