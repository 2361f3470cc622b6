"""The C header beside a comparison written in place. The program fails if their positions differ."""

import subprocess
from pathlib import Path

import pytest

import lintrade as lt


@pytest.mark.parametrize("model", [lt.OU(1e-3, 1e-4), lt.OU(0.1, 0.1)])
def test_from_c(model, tmp_path, report):
    program, source = tmp_path / "tick", Path(__file__).with_name("tick.c")
    subprocess.run(["cc", "-O2", f"-I{lt.get_include()}", source, "-o", program], check=True)
    command, ticks = (
        [program, repr(lt.solve(model, 1).threshold), "1"],
        lt.simulate(model, 100_000, rng=0).tobytes(),
    )
    hand, step, trader = map(
        float, subprocess.run(command, input=ticks, capture_output=True, check=True).stdout.split()
    )
    report(
        f"C, {model}: inline {hand:.2f} ns; lt_threshold_step x{step / hand:.2f}; lt_update "
        f"x{trader / hand:.2f}"
    )
