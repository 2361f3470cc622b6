import dataclasses
import pickle

import numpy as np
import pytest
from scipy import stats

import lintrade as lt


def test_half_life_and_std():
    model = lt.OU.from_half_life(10, std=0.3)
    assert (1 - model.epsilon) ** 10 == pytest.approx(0.5, rel=1e-14)
    assert model.half_life == pytest.approx(10, rel=1e-14)
    assert model.beta**2 == pytest.approx(0.3**2 * (1 - (1 - model.epsilon) ** 2), rel=1e-13)
    assert lt.OU.from_half_life(0, 2.0) == lt.OU(1, 2)
    assert lt.OU(1, 2).half_life == 0
    assert lt.OU(1, 2, stats.t(3)).std == pytest.approx(2 * 3**0.5)
    assert lt.OU(1, 2, stats.cauchy()).std == np.inf


def test_from_ema_describes_a_moving_average_of_noise():
    prices = np.cumsum(np.random.default_rng(0).normal(0, 0.01, 400_000))
    signal = lt.ema_signal(prices, 5, "difference")[100:]
    decay = 0.5 ** (1 / 5)
    assert signal.std() == pytest.approx(lt.OU.from_ema(decay, 1 - decay, 0.01).std, rel=0.01)


def test_a_model_is_a_frozen_value():
    model = lt.OU(0.1, 0.2, lt.JumpNoise(0.1, 3))
    assert {pickle.loads(pickle.dumps(model))} == {model}
    assert dataclasses.replace(model, beta=0.4).std == pytest.approx(2 * model.std)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.beta = 1


@pytest.mark.parametrize(
    ("epsilon", "beta", "message"),
    [
        (0, 1, "epsilon.*0"),
        (1.5, 1, "epsilon.*1.5"),
        (np.nan, 1, "epsilon.*nan"),
        (0.1, 0, "beta.*0"),
        (0.1, -2, "beta.*-2"),
        (0.1, np.inf, "beta.*inf"),
    ],
)
def test_parameters_out_of_range(epsilon, beta, message):
    with pytest.raises(ValueError, match=message):
        lt.OU(epsilon, beta)


@pytest.mark.parametrize("value", ["0.1", None, [0.1], 1j, True])
def test_parameters_that_are_not_numbers(value):
    with pytest.raises(TypeError, match="epsilon must be one real number"):
        lt.OU(value, 1)


class Overweight:
    def __init__(self, law):
        self.cdf, self.ppf, self.pdf = law.cdf, law.ppf, lambda x: 1.1 * law.pdf(x)


@pytest.mark.parametrize(
    ("noise", "assumption"),
    [
        (stats.norm(0.1), "symmetric"),
        (stats.skewnorm(3, loc=-stats.skewnorm(3).median()), "symmetric"),
        (Overweight(stats.norm()), "normalised"),
        (stats.binom(4, 0.5, loc=-2), "continuous"),
    ],
)
def test_noise_that_breaks_an_assumption(noise, assumption):
    with pytest.raises(ValueError, match=assumption):
        lt.OU(0.1, 0.1, noise)


@pytest.mark.parametrize(
    ("law", "assumption"),
    [
        ({"mean": lambda p: 0.9 * p + 0.01, "volatility": 0.1}, "symmetric"),
        ({"mean": lambda p: 0.9 * p, "volatility": lambda p: 0.1 + 0.02 * np.tanh(p)}, "symmetric"),
        ({"mean": lambda p: -0.5 * p, "volatility": 0.1}, "positively autocorrelated"),
        ({"mean": lambda p: 0.2 * np.sin(4 * p), "volatility": 0.1}, "positively autocorrelated"),
        ({"mean": lambda p: 0.9 * p, "volatility": lambda p: 0.1 - p * p}, "volatility must be positive"),
        ({"mean": lambda p: max(p, 0), "volatility": 0.1}, "element by element"),
        ({"transition": lambda p: stats.gumbel_r(0.9 * p, 0.1)}, "symmetric"),
        ({"transition": lambda p: stats.norm(-0.5 * p, 0.1)}, "positively autocorrelated"),
        ({"transition": lambda p: Overweight(stats.norm(0.9 * p, 0.1))}, "normalised"),
    ],
)
def test_a_markov_law_that_breaks_an_assumption(law, assumption):
    with pytest.raises(ValueError, match=assumption):
        lt.MarkovPredictor(**law)


def test_jump_noise_draws_from_its_own_law():
    noise = lt.JumpNoise(0.1, 5)
    draws = noise.rvs(100_000, random_state=0)
    assert stats.kstest(draws, noise.cdf).pvalue > 0.001
    assert draws.std() == pytest.approx(noise.std(), rel=0.03)
