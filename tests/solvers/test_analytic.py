from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest

import lintrade as lt
from lintrade import analytic

MODEL = lt.OU(1e-3, 1e-4)


def exact_f(x):
    """x - Dawson(x) in 150-digit arithmetic."""
    with localcontext(prec=150):
        x = Decimal(x)
        if x > 12:
            term = total = 1 / (2 * x)
            for n in range(1, 60):
                term *= (2 * n - 1) / (2 * x * x)
                total += term
            return float(x - total)
        term = total = x
        for n in range(1, 900):
            term *= x * x / n
            total += term / (2 * n + 1)
        return float(x - total * (-x * x).exp())


def test_the_closed_form_inverts_f_over_24_decades():
    etas = np.geomspace(1e-12, 1e12, 97)
    x = analytic.continuous_threshold(lt.OU(1, 1), etas)
    np.testing.assert_allclose([exact_f(value) for value in x], etas, rtol=5e-15)


def test_limits():
    weak, middle, strong = lt.OU(1e-3, 1e-9), lt.OU(1e-8, 1e-4), lt.OU(0.3, 1e3)
    assert analytic.continuous_threshold(weak, 2) == pytest.approx(
        analytic.naive_threshold(weak, 2), rel=1e-9
    )
    assert analytic.continuous_threshold(middle, 2) == pytest.approx(
        analytic.cube_root_threshold(middle, 2), rel=1e-5
    )
    assert 2 - lt.solve(strong, 2).threshold == pytest.approx(
        2 - analytic.large_beta_threshold(strong, 2), rel=3e-3
    )
    assert analytic.large_beta_threshold(strong, 2, order=0) == 2
    assert [analytic.regime(m, 2) for m in (weak, middle, strong)] == ["naive", "cube_root", "large_beta"]
    assert analytic.continuous_threshold(MODEL, 0) == analytic.corrected_threshold(MODEL, 0) == 0


@pytest.mark.parametrize("beta", [1e-4, 1e-3, 3e-3])
def test_the_correction_leaves_three_parts_in_ten_thousand(beta):
    model = lt.OU(1e-3, beta)
    assert analytic.corrected_threshold(model, 1) == pytest.approx(lt.solve(model, 1).threshold, rel=3.5e-4)


def test_integrated_form():
    integrated_std = MODEL.beta / np.sqrt(2 * MODEL.epsilon**3)
    expected = analytic.continuous_threshold(MODEL, 1.5) / MODEL.epsilon
    assert analytic.integrated_threshold(integrated_std, 1.5) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("x", [1e-4, 0.5, 0.999, 1.001, 3])
def test_l_and_p_solve_the_backward_equations(x):
    q = x * MODEL.beta / np.sqrt(MODEL.epsilon)
    p, h = q * np.array([-0.7, 0.2, 0.9]), 2e-4 * q
    for function, source, ends in (
        (analytic.continuous_exit_gain, p, [0, 0]),
        (analytic.continuous_reversal_probability, 0 * p, [1, 0]),
    ):
        below, at, above = (function(MODEL, q, p + d) for d in (-h, 0, h))
        diffusion = MODEL.beta**2 / 2 * (above - 2 * at + below) / h**2
        residual = diffusion - MODEL.epsilon * p * (above - below) / (2 * h) + source
        assert abs(residual).max() < 1e-4 * MODEL.beta**2 / q**2 * abs(at).max()
        np.testing.assert_allclose(function(MODEL, q, [-q, q]), ends, atol=1e-15 * abs(at).max())


def test_l_and_p_do_not_overflow_in_a_very_wide_channel():
    assert analytic.continuous_exit_gain(lt.OU(1, 1), 1e12, 5e11) == 5e11
    assert analytic.continuous_reversal_probability(lt.OU(1, 1), 1e12, 5e11) == 0.5
    assert analytic.continuous_flip_rate(lt.OU(1, 1), 1e12) == 0


def test_bertram_2010():
    """The figures in hudson-and-thames/arbitragelab, tests/test_ou_optimal_threshold_bertram.py."""
    dt, cost = 1e-6, 0.001 / 2
    epsilon = 180.967 * dt
    model = lt.OU(epsilon, epsilon * 0.1538 * np.sqrt(dt))
    q = analytic.continuous_threshold(model, cost)
    assert analytic.continuous_pnl_rate(model, q, cost) / 2 / dt == pytest.approx(0.492358, abs=1e-6)
    assert 2 * dt / analytic.continuous_flip_rate(model, q) == pytest.approx(0.017122, abs=1e-6)


def test_arrays_and_labels():
    betas, costs = np.array([[1e-4], [1e-3]]), [0.5, 1, 2]
    expected = [[analytic.continuous_threshold(lt.OU(1e-3, b), c) for c in costs] for b in betas[:, 0]]
    np.testing.assert_allclose(analytic.continuous_threshold((1e-3, betas), costs), expected, rtol=1e-15)
    assert list(analytic.naive_threshold(MODEL, pd.Series([1, 2], ["a", "b"])).index) == ["a", "b"]


def test_refusals():
    with pytest.raises(ValueError, match=r"cost must not be negative.*-1.*row 1"):
        analytic.continuous_threshold(MODEL, [1, -1])
    with pytest.raises(ValueError, match="Gaussian"):
        analytic.continuous_threshold(lt.OU(0.1, 0.1, lt.JumpNoise(0.1, 2)), 1)
    with pytest.raises(ValueError, match="within the threshold"):
        analytic.continuous_exit_gain(MODEL, 1, 2)
