"""Export the shipped model as C, build it, and dock with it in the loop.

It needs `cc`. With `arm-none-eabi-gcc` and `qemu-system-arm` it also replays control
steps of those dockings on an emulated Cortex-M4F, and reports what they cost. The C
that a team would write round the export is in `flight_code/`.
"""

import argparse
import ctypes
import json
import shutil
import subprocess
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxcgl as cgl
from jaxcgl import docking, plot

CODE = Path(__file__).resolve().with_name("flight_code")
FLAGS = [
    "-std=c99",
    "-O2",
    "-pedantic",
    "-Wall",
    "-Wextra",
    "-Wdouble-promotion",
    "-Werror",
    "-I.",
]
CORTEX = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
QEMU = [
    "qemu-system-arm",
    "-M",
    "mps2-an386",
    "-nographic",
    "-semihosting",
    "-icount",
    "shift=7",
]
STEP = ["cgl.c", CODE / "control_step.c"]
OUTPUTS = 15  # Numbers in control_step.h's step_output.


def run(folder, *command):
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "text": True}
    return subprocess.run(
        command, cwd=folder, check=True, timeout=600, **options
    ).stdout


def build_for_host(folder):
    """The control step as a function of NumPy rows, with NaN for a step that fails."""
    run(folder, "cc", *FLAGS, "-shared", "-fPIC", *STEP, "-lm", "-o", "step.so")
    step = ctypes.CDLL(str(folder.resolve() / "step.so")).control_step
    step.argtypes = [ctypes.c_void_p] * 2

    def control_steps(inputs):
        inputs = np.ascontiguousarray(inputs, np.float32)
        outputs = np.empty((*inputs.shape[:-1], OUTPUTS), np.float32)
        for row in np.ndindex(inputs.shape[:-1]):
            if step(inputs[row].ctypes.data, outputs[row].ctypes.data) != 0:
                outputs[row] = np.nan
        return outputs

    return control_steps


def fly(scenario, starts, control_steps):
    """Dock against the exact plant, with the C finding the matrix and the currents."""

    def allocator(chaser, target, wrench, given):
        poses = chaser.position, chaser.rotation, target.position, target.rotation
        fields = *poses, wrench, given.sine, given.cosine
        inputs = jnp.concatenate([x.ravel() for x in fields]).astype(jnp.float32)
        shape = jax.ShapeDtypeStruct((OUTPUTS,), jnp.float32)
        out = jax.pure_callback(control_steps, shape, inputs, vmap_method="expand_dims")
        sine, cosine, achieved, _, saturated = jnp.split(
            out.astype(float), (3, 6, 12, 14)
        )
        return cgl.Allocation(cgl.Amplitudes(sine, cosine), achieved, saturated[0] > 0)

    def one(start):
        return docking.simulate(scenario, start, allocator=allocator)

    return jax.block_until_ready(jax.jit(jax.vmap(one))(starts))


def measure_on_board(folder, inputs):
    """The cost of the dearest step on the emulated board, and every step's output."""
    gcc = "arm-none-eabi-gcc", *FLAGS, *CORTEX
    program = *STEP, "cgl_self_test.c", CODE / "board.c", "--specs=rdimon.specs"
    run(
        folder,
        *gcc,
        *program,
        "-Wl,--section-start=.vectors=0",
        "-lm",
        "-o",
        "board.elf",
    )
    np.asarray(inputs, "<f4").tofile(folder / "steps.bin")
    report = json.loads(run(folder, *QEMU, "-kernel", "board.elf"))

    # The step alone, with all of cgl.c and whatever they need from the C library.
    alone = *STEP, "-nostartfiles", "-Wl,--entry=control_step"
    run(folder, *gcc, *alone, "-lm", "-o", "step.elf")
    text, data = (
        run(folder, "arm-none-eabi-size", "step.elf").split("\n")[1].split()[:2]
    )
    report["bytes of code and constants"] = int(text) + int(data)
    return report, np.fromfile(folder / "results.bin", "<f4").reshape(-1, OUTPUTS)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two starts, for 5 s")
    parser.add_argument("--output", type=Path, default=Path(), help="for the files")
    options = parser.parse_args()
    if not shutil.which("cc"):
        raise SystemExit("This example needs a C compiler, named cc, on the PATH.")

    folder = options.output / "flight_computer"
    cgl.export_c(folder, cgl.pretrained(), cgl.pretrained_certificate())
    self_test = "-DCGL_SELF_TEST_MAIN", "cgl.c", "cgl_self_test.c", "-lm"
    run(folder, "cc", *FLAGS, *self_test, "-o", "self_test")
    print(f"Exported to {folder}. {run(folder, './self_test')}", end="")

    control_steps, log = build_for_host(folder), []

    def logged(inputs):
        log.append(np.array(inputs))
        return control_steps(inputs)

    scenario = docking.Scenario(duration=5.0 if options.quick else 300.0)
    keys = jax.random.split(jax.random.key(0), 2 if options.quick else 30)
    print(f"Flying {len(keys)} starts with the C in the loop", flush=True)
    runs = fly(
        scenario, jax.vmap(lambda k: docking.random_start(scenario, k))(keys), logged
    )
    miss, twist = (
        1e3 * runs.position_error[:, -1],
        np.degrees(runs.attitude_error[:, -1]),
    )
    print(
        f"Docked {runs.docked.sum()} of {len(keys)}; {runs.collided.sum()} collided; "
        f"the worst ended {miss.max():.3f} mm and {twist.max():.4f}° from the goal"
    )

    if shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm"):
        report, _ = measure_on_board(folder, np.concatenate(log[::10]))
        print("On the emulated Cortex-M4F, replaying every tenth step:")
        print("\n".join(f"{value:9,} {name}" for name, value in report.items()))
    else:
        print(
            "Install arm-none-eabi-gcc and qemu-system-arm to run it on a Cortex-M4F."
        )

    figure, (ax,) = plot.panels(1, 1)
    plot.history({"C, float32": runs}, "position_error", ax=ax)
    figure.savefig(options.output / "flight_computer.png")
    print(f"Saved {options.output / 'flight_computer.png'}")


if __name__ == "__main__":
    main()
