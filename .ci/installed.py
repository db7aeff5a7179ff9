"""Check an installed copy of the package: it is whole, and it docks."""

from importlib import metadata, resources

import jax

import jaxcgl as cgl

assert "site-packages" in cgl.__file__
assert cgl.__version__ == metadata.version("jaxcgl")
assert resources.files("jaxcgl").joinpath("py.typed").is_file()
cgl.pretrained_certificate().check(cgl.pretrained())

scenario = cgl.docking.Scenario()
start = cgl.docking.random_start(scenario, jax.random.key(0))
run = cgl.docking.simulate(scenario, start, model=cgl.pretrained())
assert run.docked, run
print(f"The installed package docks in {run.position.dtype}.")
