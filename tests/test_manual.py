"""All code in the README, the manual, the docstrings and the examples runs."""

import ast
import doctest
import re
import runpy
import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxcgl as cgl

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.M | re.S)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(page.read_text(encoding="utf-8"))
]
DOCUMENTED = [
    source
    for source in sorted(Path(cgl.__file__).parent.rglob("*.py"))
    if ">>> " in source.read_text(encoding="utf-8")
]
EXAMPLES = [
    x for x in sorted(ROOT.glob("examples/*.py")) if x.stem != "benchmark_peers"
]


@pytest.fixture(autouse=True)
def _as_a_user_would(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page):
    namespace = {"__name__": "__main__"}
    for block in BLOCK.findall(page.read_text(encoding="utf-8")):
        exec(compile(block, page.name, "exec"), namespace)


@pytest.mark.parametrize("source", DOCUMENTED, ids=lambda source: source.stem)
def test_the_examples_in_docstrings_print_what_they_show(source):
    runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
    for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names = {"cgl": cgl, "jax": jax, "np": np}
            text = ast.get_docstring(node) or ""
            runner.run(parser.get_doctest(text, names, node.name, source.name, 0))
    assert runner.tries
    assert not runner.failures


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_runs_and_saves_its_result(example, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(example.parent)
    monkeypatch.setattr(sys, "argv", [example.name, "--quick", "--output", "results"])
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out
    assert {file.suffix for file in (tmp_path / "results").iterdir()} & {".png", ".cgl"}
