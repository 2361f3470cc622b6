"""What several test files share."""

import os
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np

import lintrade as lt
from lintrade._kernels import simd

ROOT = Path(__file__).parent.parent

NASTY = '=cmd|"<script>alert(1)</script>$\\x$'

# Around every block size of the kernels.
LENGTHS = [0, 1, 2, 7, 8, 15, 16, 17, 31, 32, 33, 63, 64, 65, 127, 128, 129, 511, 512, 513, 1025, 2100]


def market(rng, steps, missing=0.0):
    """A signal on a coarse grid, so that it often ties with a threshold or is zero, and its returns."""
    speed = rng.choice([0.01, 0.2, 1.0])
    signal = np.round(4 * lt.simulate(lt.OU(speed, speed**0.5), steps, rng=rng)) / 4
    returns = rng.standard_normal(steps)
    signal[rng.random(steps) < missing] = np.nan
    returns[rng.random(steps) < missing] = np.nan
    return signal, returns


def awkward(values):
    """The same numbers, exact in float32, in the layouts that callers have."""
    frozen = values.copy()
    frozen.flags.writeable = False
    unaligned = np.ndarray(len(values), float, bytearray(8 * len(values) + 1), offset=1)
    unaligned[:] = values
    return {
        "list": values.tolist(),
        "float32": values.astype(np.float32),
        "strided": np.repeat(values, 3)[::3],
        "reversed": values[::-1].copy()[::-1],
        "read-only": frozen,
        "byte-swapped": values.astype(values.dtype.newbyteorder()),
        "unaligned": unaligned,
        "objects": np.array([None if np.isnan(x) else x for x in values], object),
        "masked": np.ma.array(np.nan_to_num(values, nan=99), mask=np.isnan(values)),
    }


def on_each_form(function):
    before = simd.active()
    try:
        return [(simd.select(name), function())[1] for name in simd.supported()]
    finally:
        simd.select(before)


def mean_and_error(values, batches=100):
    """Return the mean and its standard error by batch means, which allows for autocorrelation."""
    means = np.asarray(values)[: len(values) // batches * batches].reshape(batches, -1).mean(axis=1)
    return means.mean(), means.std(ddof=1) / np.sqrt(batches)


def agrees(values, expected, precision):
    """The mean is within four standard errors of `expected`, and those are small enough to mean something."""
    mean, error = mean_and_error(values)
    assert error < precision * abs(expected)
    assert abs(mean - expected) < 4 * error


def planted(seed, steps=3000, slope=0.0, epsilon=0.1):
    """A signal of unit variance, and returns of 1% volatility with that slope on it."""
    signal = lt.simulate(lt.OU(epsilon, np.sqrt(epsilon * (2 - epsilon))), steps, rng=seed)
    return signal, slope * signal + np.random.default_rng([seed, 1]).normal(0, 0.01, steps)


def python(code, cwd, **environment):
    return subprocess.run(
        [sys.executable, "-c", code],
        cwd=cwd,
        env=os.environ | {"PYTHONSAFEPATH": ""} | environment,
        capture_output=True,
        text=True,
        timeout=300,
    )


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data
