"""Export a model as C, build it, and dock with it in the loop, against the exact plant.

By default that is the shipped model of circular coils. With `--board board.cgl` it is
the model that `drawing_to_flight.py` saved, and the C finds both bodies' currents.

It needs `cc`. With `arm-none-eabi-gcc` and `qemu-system-arm` it also replays control
steps of those dockings on an emulated Cortex-M4F, and reports what they cost. The C
that a team would write round the export is in `flight_code/`.
"""

import argparse
import ctypes
import json
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from drawing_to_flight import mission

import jaxcgl as cgl
from jaxcgl import docking, plot

CODE = Path(__file__).resolve().with_name("flight_code")
WARNINGS = "-pedantic", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror"
FLAGS = "-std=c99", "-O2", "-I.", *WARNINGS
CORTEX = "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"
QEMU = "qemu-system-arm", "-M", "mps2-an386", "-nographic", "-semihosting"


class Step(NamedTuple):
    """A control step in `flight_code/`, and how to read its output."""

    folder: Path
    outputs: int
    read: Callable

    @property
    def sources(self):
        return f"-I{self.folder}", "cgl.c", self.folder / "control_step.c"


def read_one(out):
    return cgl.Allocation(cgl.Amplitudes(out[:3], out[3:6]), out[6:12], out[14] > 0)


def read_both(out):
    chaser, target = (cgl.Amplitudes(*x) for x in out[:12].reshape(2, 2, 3))
    return cgl.PairAllocation(chaser, target, out[12:18], out[18] > 0)


COILS, BODIES = Step(CODE / "coils", 15, read_one), Step(CODE / "bodies", 19, read_both)


def run(folder, *command):
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "text": True}
    result = subprocess.run(command, cwd=folder, check=True, timeout=600, **options)
    return result.stdout


def build_for_host(folder, step):
    """The control step as a function of NumPy rows, with NaN for a step that fails."""
    run(folder, "cc", *FLAGS, "-shared", "-fPIC", *step.sources, "-lm", "-o", "step.so")
    function = ctypes.CDLL(str(folder.resolve() / "step.so")).control_step
    function.argtypes = [ctypes.c_void_p] * 2

    def control_steps(inputs):
        inputs = np.ascontiguousarray(inputs, np.float32)
        outputs = np.empty((*inputs.shape[:-1], step.outputs), np.float32)
        for row in np.ndindex(inputs.shape[:-1]):
            if function(inputs[row].ctypes.data, outputs[row].ctypes.data) != 0:
                outputs[row] = np.nan
        return outputs

    return control_steps


def fly(scenario, starts, step, control_steps):
    """Dock against the exact plant, with the C finding the currents."""

    def allocator(chaser, target, wrench, given):
        currents = (given.target, given.source) if step is BODIES else given
        fields = jax.tree.leaves((chaser, target, wrench, currents))
        inputs = jnp.concatenate([x.ravel() for x in fields]).astype(jnp.float32)
        shape = jax.ShapeDtypeStruct((step.outputs,), jnp.float32)
        out = jax.pure_callback(control_steps, shape, inputs, vmap_method="expand_dims")
        return step.read(out.astype(float))

    def one(start):
        return docking.simulate(scenario, start, allocator=allocator)

    return jax.block_until_ready(jax.jit(jax.vmap(one))(starts))


def measure_on_board(folder, step, inputs):
    """The cost of the dearest step on the emulated board, and every step's output."""
    gcc = "arm-none-eabi-gcc", *FLAGS, *CORTEX, *step.sources
    program = "cgl_self_test.c", CODE / "board.c", "--specs=rdimon.specs"
    run(
        folder, *gcc, *program, "-Wl,--section-start=.vectors=0", "-lm", "-o", "all.elf"
    )
    np.asarray(inputs, "<f4").tofile(folder / "steps.bin")
    report = json.loads(run(folder, *QEMU, "-icount", "shift=7", "-kernel", "all.elf"))

    # The step alone, with whatever it needs from cgl.c and from the C library.
    unused = "-ffunction-sections", "-Wl,--gc-sections"
    alone = "-nostartfiles", "-Wl,--entry=control_step"
    run(folder, *gcc, *unused, *alone, "-lm", "-o", "step.elf")
    sizes = run(folder, "arm-none-eabi-size", "step.elf").split("\n")[1].split()
    report["bytes of code and constants"] = int(sizes[0]) + int(sizes[1])
    return report, np.fromfile(folder / "results.bin", "<f4").reshape(-1, step.outputs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--board", type=Path, help="the file of a learned board")
    parser.add_argument("--quick", action="store_true", help="two starts, for 5 s")
    parser.add_argument("--output", type=Path, default=Path(), help="for the files")
    options = parser.parse_args()
    if not shutil.which("cc"):
        raise SystemExit("This example needs a C compiler, named cc, on the PATH.")

    folder, short = options.output / "flight_computer", {"duration": 5.0}
    settings = short if options.quick else {}
    if options.board:
        step, scenario, count = BODIES, mission(**settings), 10
        cgl.export_c(folder, cgl.load(options.board))
    else:
        step, scenario, count = COILS, docking.Scenario(**settings), 30
        cgl.export_c(folder, cgl.pretrained(), cgl.pretrained_certificate())
    self_test = "-DCGL_SELF_TEST_MAIN", "cgl.c", "cgl_self_test.c", "-lm"
    run(folder, "cc", *FLAGS, *self_test, "-o", "self_test")
    print(f"Exported to {folder}. {run(folder, './self_test')}", end="")

    control_steps, log = build_for_host(folder, step), []

    def logged(inputs):
        log.append(np.array(inputs))
        return control_steps(inputs)

    keys = jax.random.split(jax.random.key(0), 2 if options.quick else count)
    starts = jax.vmap(lambda key: docking.random_start(scenario, key))(keys)
    print(f"Flying {len(keys)} starts with the C in the loop", flush=True)
    runs = fly(scenario, starts, step, logged)
    print(runs)

    if shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm"):
        report, _ = measure_on_board(folder, step, np.concatenate(log[::10]))
        print("On the emulated Cortex-M4F, replaying every tenth step:")
        print("\n".join(f"{value:9,} {name}" for name, value in report.items()))
    else:
        print("With arm-none-eabi-gcc and qemu-system-arm it runs on a Cortex-M4F too.")

    figure, (ax,) = plot.panels(1, 1)
    plot.history({"C, float32": runs}, "position_error", ax=ax)
    figure.savefig(options.output / "flight_computer.png")
    print(f"Saved {options.output / 'flight_computer.png'}")


if __name__ == "__main__":
    main()
