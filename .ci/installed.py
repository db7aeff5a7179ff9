"""Check an installed copy of the package: it is whole, it exports, and it docks."""

import subprocess
from importlib import metadata, resources

import jax

import jaxcgl as cgl

assert "site-packages" in cgl.__file__
assert cgl.__version__ == metadata.version("jaxcgl")
assert resources.files("jaxcgl").joinpath("py.typed").is_file()
cgl.pretrained_certificate().check(cgl.pretrained())
cgl.paper.pretrained(), cgl.paper.pretrained(normalised=True)

cgl.export_c("flight", cgl.pretrained(), cgl.pretrained_certificate())
build = "cc -std=c99 -DCGL_SELF_TEST_MAIN cgl.c cgl_self_test.c -lm -o self_test"
for command in (build.split(), ["./self_test"]):
    subprocess.run(command, cwd="flight", check=True)

scenario = cgl.docking.Scenario()
start = cgl.docking.random_start(scenario, jax.random.key(0))
run = cgl.docking.simulate(scenario, start, model=cgl.pretrained())
assert run.docked, run
print(f"The installed package docks in {run.position.dtype}.")
