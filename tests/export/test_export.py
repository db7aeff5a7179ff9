import os
import shutil

import equinox as eqx
import jax
import numpy as np
import pytest
from export.harness import Library, require, run, self_test
from helpers import hard_pairs, relative_error

import jaxcgl as cgl
from jaxcgl._learning.learned import fingerprint

FILES = ["cgl.c", "cgl.h", "cgl_self_test.c", "cgl_self_test_values.h", "cgl_tables.h"]


def changed():
    return eqx.tree_at(
        lambda m: m._networks[0].bias, cgl.pretrained(), replace_fn=lambda x: x + 0.5
    )


def contents(folder):
    return {x.name: x.read_bytes() if x.is_file() else None for x in folder.iterdir()}


def roughly_trained(*coils):
    options = {"width": 3, "samples": 16, "steps": 1, "progress": False}
    return cgl.train(jax.random.key(0), *coils, teacher=cgl.Dipole(), **options)[0]


@pytest.fixture(scope="module")
def uncertified(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uncertified") / "made" / "here"
    cgl.export_c(str(folder), changed())
    assert {*FILES} <= {*contents(folder)}
    return folder


def test_only_the_tables_and_the_fingerprint_differ_between_models(
    shipped, uncertified
):
    generated = {"cgl.h", "cgl_tables.h", "cgl_self_test_values.h"}
    for name in {x.name for x in uncertified.glob("cgl*.[ch]")} - generated:
        assert (shipped / name).read_bytes() == (uncertified / name).read_bytes()
    assert fingerprint(cgl.pretrained()) in (shipped / "cgl.h").read_text()
    assert fingerprint(changed()) in (uncertified / "cgl.h").read_text()


def test_the_files_do_not_depend_on_the_precision_in_use(tmp_path):
    # Earlier tests may have left unoptimised programs, which round differently.
    jax.clear_caches()
    for name, x64 in (("float64", True), ("float32", False)):
        with jax.enable_x64(x64):
            model, certificate = cgl.pretrained(), cgl.pretrained_certificate()
            cgl.export_c(tmp_path / name, model, certificate)
    assert contents(tmp_path / "float32") == contents(tmp_path / "float64")


def test_without_a_certificate_the_bound_is_infinite(uncertified):
    assert self_test(uncertified).returncode == 0
    statuses, g, bounds = Library(uncertified, "f4").pairs(*hard_pairs(0, 10, 1.1, 3))
    assert statuses == {"CGL_OK"}
    assert np.isfinite(g).all()
    assert np.isinf(bounds).all()


def test_the_files_of_two_models_do_not_build_together(shipped, uncertified, tmp_path):
    require("cc")
    folder = shutil.copytree(shipped, tmp_path / "mixed")
    shutil.copy(uncertified / "cgl_tables.h", folder)
    result = run(folder, "cc", "-c", "cgl.c", check=False)
    assert "of different models" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (lambda: [cgl.Exact()], TypeError, "model is a Exact.*jaxcgl.train"),
        (lambda: [cgl.paper.pretrained()], TypeError, "model is a Network"),
        (
            lambda: [changed(), cgl.pretrained_certificate()],
            ValueError,
            "other weights",
        ),
        (lambda: [changed(), "proof"], TypeError, "certificate is a str"),
        (lambda: [jax.tree.map(lambda x: x / 0, changed())], ValueError, "not finite"),
    ],
)
def test_other_models_and_certificates_are_refused(tmp_path, arguments, error, message):
    with pytest.raises(error, match=message):
        cgl.export_c(tmp_path, *arguments())
    assert not contents(tmp_path)


@pytest.mark.parametrize("function", ["fsync", "replace"])
@pytest.mark.parametrize("failing", [1, 3, 5])
def test_a_failed_export_leaves_the_earlier_files(
    tmp_path, monkeypatch, function, failing
):
    for name in ("cgl.h", "cgl_tables.h", "notes.txt"):
        (tmp_path / name).write_text("earlier")
    before, real, calls = contents(tmp_path), getattr(os, function), []

    def unreliable(*arguments):
        calls.append(arguments)
        if len(calls) == failing:
            raise OSError("No space left on device")
        return real(*arguments)

    monkeypatch.setattr(os, function, unreliable)
    with pytest.raises(OSError, match="No space"):
        cgl.export_c(tmp_path, changed())
    assert contents(tmp_path) == before


def placed(target, source, scale=1.0):
    """Coils of these sizes, scaled, in some poses."""
    poses = hard_pairs(
        1, 20, 1.5, 4, *(scale * float(x.radius) for x in (target, source))
    )
    return [
        cgl.Coil(at.radius, 1, at.center, at.axis, scale * x.width, scale * x.height)
        for at, x in zip(poses, (target, source), strict=True)
    ]


def agrees(library, model, pairs, **options):
    statuses, g, _ = library.pairs(*pairs, **options)
    return (
        statuses == {"CGL_OK"}
        and relative_error(g, model(*pairs), *pairs).max() < 1e-12
    )


@pytest.mark.unoptimised
@pytest.mark.slow
def test_nested_windings_are_told_apart_by_their_radii(tmp_path):
    coils = cgl.Coil([0.15, 0.13], width=0.01, height=[0.02, 0.03])
    model = roughly_trained(coils)
    cgl.export_c(tmp_path, model)
    assert self_test(tmp_path).returncode == 0
    library = Library(tmp_path, "f8")
    for target in coils:
        for source in coils:
            assert agrees(library, model, placed(target, source))
            assert agrees(library, model, placed(target, source, 3), sections=True)
    assert agrees(library, model, placed(*coils, 3))
    assert library.pairs(*placed(coils[0], coils[0], 3))[0] == {"CGL_OTHER_SHAPE"}


@pytest.mark.slow
@pytest.mark.unoptimised
def test_windings_of_one_radius_are_told_apart_by_their_sections(tmp_path):
    coils = cgl.Coil(0.15, width=0.01, height=[0.02, 0.03])
    for model, as_trained in (
        (roughly_trained(coils), False),
        (roughly_trained(*coils), True),
    ):
        folder = tmp_path / str(as_trained)
        cgl.export_c(folder, model)
        assert self_test(folder).returncode == 0
        library = Library(folder, "f8")
        assert agrees(library, model, placed(*coils), sections=True)
        assert agrees(library, model, placed(*coils[::-1]), sections=True)
        if as_trained:
            assert agrees(library, model, placed(*coils, 2))
        else:
            assert library.pairs(*placed(*coils))[0] == {"CGL_OTHER_SHAPE"}
