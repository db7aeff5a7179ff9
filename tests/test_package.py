import ast
import dataclasses
import inspect
import subprocess
import sys
from pathlib import Path

from helpers import DATA

import jaxcgl as cgl
from jaxcgl import plot

PACKAGE = Path(cgl.__file__).parent
LAYERS = [
    "_arrays",
    "_geometry",
    "_magnetics",
    "_bodies",
    "_learning",
    "_certification",
    "_paper",
    "_storage",
    "_control",
    "_simulation",
    "_planning",
    "_export",
    "plot",
]
FORM_MODULES = "_bodies.quadratic_form", "_bodies.currents"


def signature(function):
    """Names, kinds and defaults: what a caller can depend on."""
    whole = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in whole.parameters.values()]
    return str(whole.replace(parameters=bare, return_annotation=whole.empty))


def describe(name, value):
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from describe(f"{name}.{member}", getattr(value, member))
    elif inspect.isclass(value):
        own = "__init__" in vars(value) and (
            value.__name__ == "Scenario"
            or value.__init__.__code__.co_filename[-3:] == ".py"
        )
        yield name + (signature(value.__init__) if own else "")
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        for member in sorted({*dir(value), *(field.name for field in fields)}):
            if not member.startswith("_"):
                method = inspect.getattr_static(value, member, None)
                call = signature(getattr(value, member)) if callable(method) else ""
                yield f"{name}.{member}{call}"
    else:
        yield name + signature(value)


def public_surface():
    return [*describe("jaxcgl", cgl), *describe("jaxcgl.plot", plot)]


def test_the_public_names_and_signatures_are_those_on_record():
    """A line may be added to the record, or gain an optional argument. None may go."""
    assert public_surface() == (DATA / "public_api.txt").read_text().splitlines()


def test_the_manual_documents_every_public_name():
    page = (DATA.parent.parent / "docs/api.md").read_text(encoding="utf-8").split()
    assert {f"jaxcgl.{name}" for name in [*cgl.__all__, "plot"]} <= set(page)


def test_each_layer_imports_only_from_those_above_it():
    for rank, layer in enumerate(LAYERS):
        # Control takes a `Coupling`, and never a model or a body.
        models = LAYERS[2:rank] if layer == "_control" else ()
        allowed = set(LAYERS[: rank + 1]) - set(models)
        for file in (PACKAGE / layer).rglob("*.py"):
            depth = len(file.relative_to(PACKAGE).parts)
            for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.level == depth:
                    is_form = layer == "_control" and node.module in FORM_MODULES
                    assert is_form or node.module.split(".")[0] in allowed, file


def test_importing_changes_no_setting_and_starts_nothing():
    script = """
import sys, jax, jaxcgl
assert "matplotlib" not in sys.modules
assert not jax.config.jax_enable_x64
jax.config.update("jax_num_cpu_devices", 2)  # Refused once a backend has started.
sys.modules["matplotlib"] = None
import jaxcgl.plot
"""
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env={}
    )
    assert 'pip install ".[plot]"' in result.stderr.splitlines()[-1]
