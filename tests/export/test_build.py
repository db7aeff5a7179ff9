import re
import shutil
from pathlib import Path

import pytest
from export.harness import STRICT, require, run, self_test

PRECISIONS = pytest.mark.parametrize("precision", ["-UCGL_DOUBLE", "-DCGL_DOUBLE"])


@PRECISIONS
@pytest.mark.parametrize(
    "flags", ["-O0", "-Os -DCGL_MAX_COILS=3", "-O3 -march=native -ffp-contract=fast"]
)
def test_it_builds_cleanly_and_passes_its_self_test(shipped, precision, flags):
    result = self_test(shipped, precision, *flags.split())
    assert (result.returncode, result.stdout[:6]) == (0, "Passed")


def test_it_passes_its_self_test_where_underflow_flushes_to_zero(shipped):
    """Linking, and not compiling, with fast-math only sets the processor to flush."""
    require("cc")
    run(
        shipped, "cc", *STRICT, "-DCGL_SELF_TEST_MAIN", "-c", "cgl.c", "cgl_self_test.c"
    )
    run(
        shipped, "cc", "-ffast-math", "cgl.o", "cgl_self_test.o", "-lm", "-o", "flushed"
    )
    assert run(shipped, "./flushed").stdout.startswith("Passed")


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("cgl_network.h", "value * 5", "value * REAL(5.01)"),
        ("cgl_least_squares.h", "y[r] = damping;", "y[r] = damping / 2;"),
        (
            "cgl_pair.h",
            "g->error + moved.force;",
            "g->error * REAL(0.99) + moved.force;",
        ),
        ("cgl_matrix.h", "cross(arm, g.force)", "cross(g.force, arm)"),
    ],
)
def test_the_self_test_catches_a_fault(shipped, tmp_path, file, old, new):
    folder = shutil.copytree(shipped, tmp_path / "spoilt")
    text = (folder / file).read_text()
    assert old in text
    (folder / file).write_text(text.replace(old, new))
    result = self_test(folder)
    assert (result.returncode, result.stdout[:6]) == (1, "FAILED")


def statuses_under_sanitisers(folder, program, precision):
    require("cc")
    watched = "-fsanitize=address,undefined,float-divide-by-zero"
    files = "cgl.c", "cgl_self_test.c", Path(__file__).with_name(program)
    flags = "-std=c99", "-O1", "-I.", precision, watched, "-fno-sanitize-recover=all"
    run(folder, "cc", *flags, *files, "-lm", "-o", "stress")
    return set(run(folder, "./stress").stdout.split())


@PRECISIONS
def test_it_is_clean_under_the_sanitisers_whatever_it_is_given(shipped, precision):
    every = set(re.findall(r"^    (CGL_\w+)", (shipped / "cgl.h").read_text(), re.M))
    seen = statuses_under_sanitisers(shipped, "stress.c", precision)
    assert seen >= every - {"CGL_FAR_FROM_ORIGIN", "CGL_CORE_SATURATES"}


@PRECISIONS
@pytest.mark.slow
def test_the_allocation_for_both_is_clean_too(shipped, learned_board, precision):
    common = {"CGL_OK", "CGL_NOT_FINITE", "CGL_BAD_SETTING", "CGL_OUT_OF_RANGE"}
    assert statuses_under_sanitisers(shipped, "stress_pair.c", precision) >= common
    seen = statuses_under_sanitisers(learned_board, "stress_pair.c", precision)
    assert seen >= common | {"CGL_CORE_SATURATES", "CGL_BAD_ROTATION"}


@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast", "-ffinite-math-only"])
def test_it_refuses_to_compile_under_fast_math(shipped, flag):
    require("cc")
    result = run(shipped, "cc", flag, "-fsyntax-only", "cgl.c", check=False)
    assert result.returncode != 0
    assert "fail under fast-math" in result.stderr


@PRECISIONS
def test_it_has_no_variables_and_needs_only_roots_and_copies(shipped, precision):
    require("cc", "nm")
    plain = "-O0", "-fno-builtin", "-fno-stack-protector"
    run(shipped, "cc", *STRICT, precision, *plain, "-c", "cgl.c", "-o", "cgl.o")
    symbols = [
        line.split()[-2:] for line in run(shipped, "nm", "cgl.o").stdout.splitlines()
    ]
    assert not {kind for kind, _ in symbols} & set("BbCDdG")
    needed = {name.lstrip("_") for kind, name in symbols if kind == "U"}
    assert needed <= {"sqrt", "sqrtf", "fabs", "fabsf", "memcpy", "memset"}
    assert all(re.match("_?cgl_", name) for kind, name in symbols if kind == "T")


def test_cpp_can_call_it_and_compile_it(shipped):
    require("cc", "c++")
    main = '#include "cgl.h"\nint main() { return cgl_self_test(); }\n'
    (shipped / "main.cpp").write_text(main)
    run(shipped, "cc", *STRICT, "-c", "cgl.c", "cgl_self_test.c")
    strict = "-std=c++11", *STRICT[1:]
    run(
        shipped,
        "c++",
        *strict,
        "main.cpp",
        "cgl.o",
        "cgl_self_test.o",
        "-o",
        "from_cpp",
    )
    run(shipped, "./from_cpp")
    run(shipped, "c++", *strict, "-fsyntax-only", "-x", "c++", "cgl.c")
