import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import LENGTHS, awkward, on_each_form

import lintrade as lt
from lintrade._kernels import simulator
from lintrade._trading import simulate as _simulate

MODEL, WHITE = lt.OU(0.01, 0.3), lt.OU(1, 1)
SEED = np.random.default_rng(0).integers(0, 2**64, (8, 3), np.uint64)


def numpy_bits(rounds):
    lanes = []
    for words in SEED:
        generator = np.random.SFC64()
        generator.state = generator.state | {"state": {"state": np.append(words, np.uint64(1))}}
        lanes.append(generator.random_raw(12 + rounds)[12:])
    return np.column_stack(lanes)


def test_each_lane_is_numpys_sfc64(form):
    found = np.empty((1000, 8), np.uint64)
    simulator.random_bits(SEED.ravel(), found)
    np.testing.assert_array_equal(found, numpy_bits(1000))


def test_normals_are_box_muller_to_double_precision(form):
    first, second = numpy_bits(20_000).reshape(-1, 2, 8).swapaxes(0, 1)
    radius = np.sqrt(-2 * np.log(((first >> np.uint64(12)) + 0.5) / 2**52))
    angle = np.pi / 2 * (second >> np.uint64(12)) / 2**52
    signs = [1 - 2 * (words & np.uint64(1)).astype(int) for words in (first, second)]
    expected = np.stack([signs[0] * radius * np.cos(angle), signs[1] * radius * np.sin(angle)], axis=1)
    found = np.empty((1, expected.size))
    simulator.gaussian_paths(SEED.reshape(1, -1), 0.0, 1.0, np.zeros(1), found)
    np.testing.assert_allclose(found[0], expected.ravel(), rtol=0, atol=4e-15)


def test_moments_tails_and_lanes():
    z = lt.simulate(WHITE, 2**23 + 1, rng=0)[1:]
    n, square = len(z), z * z
    for values, mean, variance in ((z, 0, 1), (square, 1, 2), (square * z, 0, 15), (square * square, 3, 96)):
        assert abs(values.mean() - mean) < 4 * np.sqrt(variance / n)
    for level in (1, 2, 3, 4, 4.5):
        for count in ((z > level).sum(), (z < -level).sum()):
            assert stats.binomtest(int(count), n, stats.norm.sf(level)).pvalue > 1e-4
    assert stats.kstest(z[:500_000], "norm").pvalue > 1e-3
    for values in (z, square):  # two rounds side by side: every pair of lanes, and each lane with its past
        correlations = np.corrcoef(values.reshape(-1, 32).T) - np.eye(32)
        assert abs(correlations).max() < 4.7 / np.sqrt(n / 32)


def test_the_recursion_equals_its_twin(form):
    rng = np.random.default_rng(0)
    for steps in LENGTHS[1:]:
        epsilon, shocks = rng.choice([1e-6, 0.01, 0.5, 1]), rng.standard_normal(steps - 1)
        found = lt.simulate(lt.OU(epsilon, 0.3), steps, start=2, innovations=shocks)
        np.testing.assert_allclose(found, lt.reference.simulate(epsilon, 0.3, 2, shocks), rtol=0, atol=1e-12)


@pytest.mark.parametrize("epsilon", [1e-7, 1e-3, 0.5])
def test_segments_join_into_one_recursion(epsilon):
    steps = 2 * _simulate._SEGMENT + 700
    p, shocks = (
        lt.simulate(lt.OU(epsilon, 1), steps, rng=3, start=5),
        lt.simulate(WHITE, steps, rng=3, start=5),
    )
    np.testing.assert_allclose(p[1:] - (1 - epsilon) * p[:-1], shocks[1:], rtol=0, atol=1e-9)


def test_one_seed_gives_one_path():
    paths = on_each_form(lambda: lt.simulate(MODEL, 5000, rng=7, paths=3).tobytes())
    assert len(set(paths)) == 1
    np.testing.assert_array_equal(lt.simulate(MODEL, 777, rng=7), lt.simulate(MODEL, 5000, rng=7)[:777])
    generator = np.random.default_rng(7)
    assert lt.simulate(MODEL, 9, rng=generator)[-1] != lt.simulate(MODEL, 9, rng=generator)[-1]


@pytest.mark.parametrize(
    "model",
    [MODEL, lt.OU(0.05, 0.3, lt.JumpNoise(0.05, 6)), lt.MarkovPredictor(lambda p: 0.95 * np.tanh(p), 0.2)],
)
def test_paths_start_stationary(model):
    p = lt.simulate(model, 200, paths=8000, rng=0)
    assert stats.ks_2samp(p[0], p[-1]).pvalue > 1e-3
    assert abs(np.corrcoef(p[-1, 1:], p[-1, :-1])[0, 1]) < 4 / np.sqrt(8000)


@pytest.mark.parametrize("decay", [0.8, 0.9999])
def test_a_markov_path_is_exactly_the_step_by_step_one(decay):
    shocks, path = np.random.default_rng(0).standard_normal(3000), [0.5]
    for shock in shocks:
        p = path[-1]
        path.append(p + (decay * p - p) + (0.1 + 0.01 * abs(p)) * shock)
    model = lt.MarkovPredictor(lambda p: decay * p, lambda p: 0.1 + 0.01 * abs(p))
    np.testing.assert_array_equal(lt.simulate(model, 3001, start=0.5, innovations=shocks), path)


def test_shapes_and_out():
    expected = lt.simulate(MODEL, 600, paths=3, rng=0)
    for out in (np.empty((600, 3)), np.empty((600, 3), order="F"), np.empty((1200, 3))[::-2]):
        assert lt.simulate(MODEL, 600, rng=0, out=out) is out
        np.testing.assert_array_equal(out, expected)
    assert lt.simulate(MODEL, 0).shape == (0,)
    assert lt.simulate(MODEL, 5, paths=0).shape == (5, 0)
    assert lt.simulate(MODEL, 1, start=[1, 2]).tolist() == [[1, 2]]


def test_innovations_in_any_layout_even_the_output_itself():
    shocks = np.random.default_rng(0).integers(-9, 9, 1500) / 4
    expected = lt.simulate(MODEL, 1500, start=0, innovations=shocks)
    for name, values in awkward(shocks).items():
        np.testing.assert_array_equal(lt.simulate(MODEL, 1500, start=0, innovations=values), expected, name)
    assert isinstance(lt.simulate(MODEL, 1500, innovations=pd.Series(shocks)), pd.Series)
    np.testing.assert_array_equal(lt.simulate(MODEL, 1500, start=0, innovations=shocks, out=shocks), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": -1}, "steps.*-1"),
        ({"steps": 2.5}, "steps.*2.5"),
        ({"out": np.empty(9)}, r"out must have shape \(10,\)"),
        ({"out": np.empty(10, np.float32)}, "out must be"),
        ({"out": np.broadcast_to(0.0, 10)}, "out must be a writable"),
        ({"start": np.inf}, "start must be finite"),
        ({"start": [1, 2], "paths": 3}, "start must be one value"),
        ({"innovations": np.zeros(5)}, "innovations must have shape"),
        ({"innovations": [0] * 8 + [np.nan]}, "innovations.*nan at row 8"),
        ({"innovations": [1.7e308] * 9}, "overflowed"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        lt.simulate(MODEL, **{"steps": 10} | options)
