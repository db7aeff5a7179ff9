"""All code in the README, the manual and the docstrings runs."""

import ast
import doctest
import re
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxcgl as cgl

pytestmark = [
    pytest.mark.slow,
    pytest.mark.unoptimised,
    pytest.mark.usefixtures("as_a_user_would"),
]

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
