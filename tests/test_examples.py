"""Every example runs."""

import runpy
import sys
from pathlib import Path

import pytest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.unoptimised,
    pytest.mark.usefixtures("as_a_user_would"),
]

ROOT = Path(__file__).parent.parent
# The benchmark's own modules are run through `benchmark.py`, and the calibration has
# tests of its own.
EXAMPLES = [
    example
    for example in sorted(ROOT.glob("examples/*.py"))
    if not example.stem.startswith(("benchmark_", "calibration"))
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_runs_and_saves_its_result(example, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(example.parent)
    monkeypatch.setattr(sys, "argv", [example.name, "--quick", "--output", "results"])
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out
    assert {file.suffix for file in (tmp_path / "results").iterdir()} & {".png", ".cgl"}
