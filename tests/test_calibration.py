"""The example of a calibration, whose one compiled fit both tests share."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("as_a_user_would")]


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(Path(__file__).parent.parent / "examples/calibration.py"))


def test_it_runs_and_says_that_its_readings_are_synthetic(
    example, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(sys, "argv", ["calibration.py", "--output", "results"])
    example["main"]()
    assert "synthetic" in capsys.readouterr().out
    assert (tmp_path / "results/calibration.png").exists()


def test_the_truth_lies_within_the_stated_uncertainty_as_often_as_it_should(example):
    whitened = []
    for seed in range(1, 9):
        truth, readings = example["synthetic_bench"](seed)
        x, covariance, _ = example["fit"](readings)
        whitened.extend(np.linalg.solve(np.linalg.cholesky(covariance), x - truth))
    # These should be independent and standard normal. A right fit fails each check once
    # in a thousand times, and one whose uncertainty is off by half fails most times.
    count, errors = len(whitened), np.abs(whitened)
    low, high = stats.binom.interval(0.999, count, 0.6827)
    assert low <= (errors < 1).sum() <= high
    low, high = stats.chi2.interval(0.999, count)
    assert low < (errors**2).sum() < high
