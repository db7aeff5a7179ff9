"""Time every model, beside its peers, at equal accuracy on the same hard poses.

Run `pip install ".[bench]" && python examples/benchmark.py` on a quiet machine. It
prints Markdown tables and saves `benchmark.png`. Peers not installed are left out.
"""

import argparse
import functools
import os
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import benchmark_peers as peers
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from benchmark_peers import RADIUS
from drawing_to_flight import cubesat

import jaxcgl as cgl
from jaxcgl import plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="tiny batches, no peers")
parser.add_argument("--output", type=Path, default=Path(), help="figure's folder")
parser.add_argument("--devices", type=int, default=1, help="CPU devices to split over")
parser.add_argument("--only", default="", help="just the tables with this in the title")
options = parser.parse_args()
if options.devices > 1:
    jax.config.update("jax_num_cpu_devices", options.devices)
jax.config.update("jax_enable_x64", True)

QUICK = options.quick
BATCH, CHECKED = (256, 256) if QUICK else (200_000, 2000)
MODELS = {
    "Exact()": cgl.Exact(),
    "pretrained()": cgl.pretrained(),
    "Dipole()": cgl.Dipole(),
}
CENTERS, AXES = peers.hard_poses(BATCH)
SOURCE = cgl.Coil(RADIUS)
MESHINGS = 500, 8000
PEER_COLUMNS = "beside", "its worst error", "its µs per pair", "times faster"


def targets(count):
    """The same poses for every method, repeated if more are wanted."""
    return cgl.Coil(RADIUS, 1, *(np.resize(x, (count, 3)) for x in (CENTERS, AXES)))


# On these poses the plain double integral converges to rounding by 512 nodes.
TRUTH = np.asarray(cgl.BiotSavart(128 if QUICK else 512)(targets(CHECKED), SOURCE))


def has(module):
    return not QUICK and find_spec(module) is not None


def worst_error(g):
    count = min(len(g), CHECKED)
    return float(
        cgl.relative_error(g[:count], TRUTH[:count], targets(count), SOURCE).max()
    )


def times(function, repeats):
    """Seconds for each call, after one that is not counted."""
    result = []
    for _ in range(1 + (1 if QUICK else repeats)):
        start = time.perf_counter()
        jax.block_until_ready(function())
        result.append(time.perf_counter() - start)
    return np.array(result[1:])


def in_turn(functions, rounds, pick=np.min):
    """Seconds for each. They take turns, since a shared machine's speed drifts."""
    rounds = range(1 if QUICK else rounds)
    return pick([[times(f, 1)[0] for f in functions] for _ in rounds], 0)


def compiled(function, *arguments):
    """The function ready to run on these arguments, and how long that took to make."""
    start = time.perf_counter()
    ready = eqx.filter_jit(function).lower(*arguments).compile()
    return functools.partial(ready, *arguments), time.perf_counter() - start


def evaluate(model, target, source):
    return cgl.geometry_vector(target, source, model=model)


def table(title, header, rows):
    if options.only not in title:
        return
    print(f"\n{title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        cells = (f"{x:.3g}" if isinstance(x, float) else str(x) for x in row)
        print(f"| {' | '.join(cells)} |", flush=True)


@functools.cache
def prepared(model_of, count=BATCH):
    coils = targets(count)
    if options.devices > 1:
        mesh = jax.make_mesh((options.devices,), ("batch",))
        coils = jax.device_put(coils, jax.NamedSharding(mesh, jax.P("batch")))
    return compiled(evaluate, model_of(), coils, SOURCE)


@functools.cache
def ours(model_of, count=BATCH):
    """Seconds per pair, worst error, and seconds to compile."""
    run, building = prepared(model_of, count)
    return times(run, 10).min() / count, worst_error(run()), building


def peer(prepare, setting, count):
    run = prepare(CENTERS[:count], AXES[:count], setting)
    return times(run, 2).min() / count, worst_error(run())


@functools.cache
def least(prepare, wanted, low, high):
    """The cheapest setting, to within 4%, whose worst error is at most `wanted`."""
    while high > max(1.04 * low, low + 1):
        middle = round((low * high) ** 0.5)
        error = worst_error(prepare(CENTERS[:CHECKED], AXES[:CHECKED], middle)())
        low, high = (low, middle) if error <= wanted else (middle, high)
    return high


def accuracy_against_time():
    exact = {
        r: ours(functools.partial(cgl.Exact, r))
        for r in [1e-4] * QUICK or (1e-2, 1e-4, 1e-6, 1e-10)
    }
    exact = dict(sorted({**exact, 1e-8: ours(cgl.Exact)}.items()))
    rows = {f"Exact({rtol:g})": figures for rtol, figures in exact.items()}
    rows |= {"pretrained()": ours(cgl.pretrained), "Dipole()": ours(cgl.Dipole)}
    header = "model", "µs per pair", "worst error", "seconds to compile"
    table(
        "Models", header, ((name, 1e6 * t, *rest) for name, (t, *rest) in rows.items())
    )

    series = {"Exact": list(exact.values()), "pretrained": [ours(cgl.pretrained)]}
    series["Dipole"] = [ours(cgl.Dipole)]
    nodes = (16,) if QUICK else (32, 64, 128, 256)
    series["BiotSavart"] = [
        ours(functools.partial(cgl.BiotSavart, n), CHECKED) for n in nodes
    ]
    if has("cfsem"):
        series["cfsem"] = [
            peer(peers.with_cfsem, n, 10_000) for n in (32, 64, 128, 256)
        ]
    if has("magpylib"):
        series["magpylib"] = [
            peer(peers.with_magpylib, n, CHECKED) for n in (50, 200, 800)
        ]
    return {
        name: list(zip(*points, strict=True))[:2] for name, points in series.items()
    }


def at_equal_accuracy():
    def against(name, model_of, label, prepare, wanted, span, count):
        setting = least(prepare, wanted, *span)
        run = prepare(CENTERS[:count], AXES[:count], setting)
        rounds = 3 if prepare is peers.with_magpylib else 15
        own, other = (
            1e6 * in_turn([prepared(model_of)[0], run], rounds) / [BATCH, count]
        )
        return name, own, label.format(setting), worst_error(run()), other, other / own

    def with_biot_savart(centers, axes, nodes):
        pair = cgl.Coil(RADIUS, 1, centers, axes), SOURCE
        return lambda: cgl.BiotSavart(nodes)(*pair)

    exact, learned = ("Exact()", cgl.Exact), ("pretrained()", cgl.pretrained)
    cfsem = "cfsem, {} nodes", peers.with_cfsem
    if has("cfsem"):
        yield against(*exact, *cfsem, 1e-6, (64, 512), 10_000)
        yield against(*learned, *cfsem, 1e-2, (16, 256), 10_000)
    if has("magpylib"):
        magpylib = "magpylib, meshing {}", peers.with_magpylib
        yield against(*exact, *magpylib, 1e-5, MESHINGS, CHECKED)
    wanted, span = ours(cgl.pretrained)[1], (15, 16) if QUICK else (64, 256)
    yield against(*learned, "BiotSavart({})", with_biot_savart, wanted, span, CHECKED)
    paper = "paper.pretrained()", cgl.paper.pretrained
    wanted, span = ours(paper[1])[1], (15, 16) if QUICK else (16, 128)
    yield against(*paper, "BiotSavart({})", with_biot_savart, wanted, span, CHECKED)


def by_distance():
    """What `Exact()` costs beyond region C, and nearer, where it grades its nodes."""
    run = jax.jit(evaluate)
    ranges = (10.0, 100.0), (1.046, 4.0), (1.02, 1.046), (1.0005, 1.02)
    batches = (cgl.Coil(RADIUS, 1, *peers.hard_poses(BATCH, *x)) for x in ranges)
    runs = [functools.partial(run, cgl.Exact(), x, SOURCE) for x in batches]
    for (low, high), seconds in zip(ranges, in_turn(runs, 5), strict=True):
        yield f"{low:g} to {high:g}", 1e6 * seconds / BATCH


def transformed():
    def loss(pair, model):
        return (evaluate(model, *pair) ** 2).sum()

    pair = targets(BATCH), cgl.Coil(np.full(BATCH, RADIUS))
    for name in ["pretrained()"] * QUICK or ("Exact()", "pretrained()"):
        runs = (
            compiled(evaluate, MODELS[name], *pair),
            compiled(jax.value_and_grad(loss), pair, MODELS[name]),
            compiled(lambda model, *pair: jax.vmap(model)(*pair), MODELS[name], *pair),
        )
        value, gradient, mapped = in_turn([run for run, _ in runs], 10)
        yield name, gradient / value, mapped / value


def in_a_new_process(script, *arguments):
    """The numbers that a script prints."""
    command = [sys.executable, script, *arguments]
    printed = subprocess.run(command, capture_output=True, check=True).stdout
    return map(float, printed.split())


def waits():
    script = Path(__file__).with_name("benchmark_waits.py")
    for name in ("coupling", "pose", "docking", "docking with magnets", "plan"):
        yield name, *in_a_new_process(script, name)


def first_calls():
    first = functools.partial(in_a_new_process, peers.__file__)
    for kind in ("force", "gradient"):
        yield f"first {kind}", *first("jaxcgl", kind), *first("magpylib-jax", kind)
    for kind in ("thick pair", "gradient, thick", "two squares", "docking gradient"):
        yield f"first {kind}", *first("jaxcgl", kind), ""


def new_sizes():
    """Concrete batches, each of a size that has not run before."""
    for count in (7, 8) if QUICK else (7, 8, 300, 40_000):
        start = time.perf_counter()
        jax.block_until_ready(cgl.force_torque(targets(count), SOURCE, 1, 1))
        yield count, 1e3 * (time.perf_counter() - start)


def python_loop():
    def call():
        target = cgl.Coil(RADIUS, 1, CENTERS[1].tolist(), AXES[1].tolist())
        return cgl.force_torque(target, cgl.Coil(RADIUS), 1, 1)

    kept = functools.partial(cgl.force_torque, targets(2)[1], SOURCE, 1, 1)
    runs = {"force_torque": (call, kept)}
    if has("magpylib"):
        meshing = least(peers.with_magpylib, 1e-5, *MESHINGS)
        runs[f"magpylib, meshing {meshing}"] = [
            peers.with_magpylib(CENTERS[1:2], AXES[1:2], meshing, build_each_time)
            for build_each_time in (True, False)
        ]
    seconds = in_turn([run for both in runs.values() for run in both], 300, np.median)
    for name, both in zip(runs, seconds.reshape(-1, 2), strict=True):
        yield name, *(1e3 * both)


def control_steps():
    coils, origin = cgl.triaxial(RADIUS, 100), cgl.Pose((0, 0, 0))
    given = cgl.Amplitudes((0.3, 0.9, 2.1), (2.7, 2.1, 0.9))

    def step(model, pose, wrench):
        matrix = cgl.interaction_matrix(coils, pose, coils, origin, model=model)
        return cgl.allocate(matrix, wrench, source=given, limit=10.0).amplitudes

    wrench = 1e-4 * jnp.array([-1, 0.2, 0.1, 0.01, 0.02, 0.01])
    poses = [
        cgl.Pose((x, 0.002, 0.001), peers.attitudes(np.array([[0.02, 0, 0.9998]]))[0])
        for x in (0.306, 1.2)
    ]
    every = (
        {"Dipole()": cgl.Dipole()}
        if QUICK
        else {**MODELS, "BiotSavart(64)": cgl.BiotSavart()}
    )
    for name, model in every.items():
        jitted = jax.jit(functools.partial(step, model))
        samples = (times(functools.partial(jitted, x, wrench), 3000) for x in poses)
        yield name, *(1e6 * x for t in samples for x in np.quantile(t, [0.5, 0.99]))


def scaling():
    for count in [BATCH] * QUICK or (10**5, 10**6, 10**7):
        pair = targets(count), SOURCE
        for name in ("Exact()", "pretrained()"):
            ready = jax.jit(evaluate).lower(MODELS[name], *pair).compile()
            wall, busy = time.perf_counter(), time.process_time()
            best = times(functools.partial(ready, MODELS[name], *pair), 3).min()
            cores = (time.process_time() - busy) / (time.perf_counter() - wall)
            scratch = ready.memory_analysis().temp_size_in_bytes / 1e6
            yield name, f"{count:.0e}", 1e6 * best / count, scratch, cores


def windings():
    sizes = {"width": RADIUS / 5, "height": RADIUS / 5}
    source = cgl.Coil(RADIUS, **sizes)
    model, _ = cgl.train(
        jax.random.key(0), source, samples=2048, steps=40, progress=False
    )
    poses = peers.hard_poses(BATCH, low=float(source.reach) / RADIUS + 0.05)
    many = cgl.Coil(RADIUS, 1, *poses, **sizes)
    few = many[:CHECKED]
    exact = times(lambda: cgl.Exact()(few, source), 2).min() / CHECKED
    learned = times(lambda: model(many, source), 5).min() / BATCH
    errors = cgl.relative_error(
        model(few, source), cgl.Exact()(few, source), few, source
    )
    yield 1e6 * exact, 1e6 * learned, float(errors.max()), exact / learned


def close_windings():
    """Sizes are in radii. Built under `jit`, all these share one program."""
    cases = {
        "blocks of 0.2 by 0.2, 5 apart": ((3, 0, 4), 0.2, 0.2),
        "the same, coaxial and 0.001 apart": ((0, 0, 0.201), 0.2, 0.2),
        "the same, 0.1 off centre": ((0.1, 0, 0.201), 0.2, 0.2),
        "spirals of width 1, 0.001 apart and 0.3 off centre": ((0.3, 0, 0.001), 1, 0),
    }

    @jax.jit
    def g(center, width, height):
        sizes = {"width": width, "height": height}
        return cgl.Exact()(cgl.Coil(1, 1, center, **sizes), cgl.Coil(1, **sizes))

    for name, case in cases.items():
        run = functools.partial(g, *(np.array(x, float) for x in case))
        yield name, 1e3 * times(run, 3).min()


def rectangles():
    """Boards of 0.2 by 0.1 m, at the poses of loops that would hold them."""
    count = 20 * CHECKED
    corners = peers.rectangles(CENTERS[:count], AXES[:count])
    many, source = cgl.Polygon(corners), cgl.Polygon(peers.RECTANGLE)
    run, _ = compiled(evaluate, cgl.Exact(), many, source)
    few = many[:200]
    truth = cgl.BiotSavart(256)(few, source)

    def error(g):
        return float(cgl.relative_error(g[:200], truth, few, source).max())

    meshing = 64
    while error((peer := peers.with_polylines(corners[:200], meshing))()) > 1e-5:
        meshing = round(1.1 * meshing)
    own, other = 1e6 * in_turn([run, peer], 5) / [count, 200]
    label = f"magpylib, meshing {meshing}"
    yield own, error(run()), label, error(peer()), other, other / own


def blocks():
    """One pose a call. magpylib gets the least mesh that reaches each error."""
    source, origin = cgl.BlockMagnet(peers.BLOCK, (0, 0, 1)), cgl.Pose((0, 0, 0))

    @functools.partial(jax.jit, static_argnums=0)
    def wrench(model, size, pose):
        target = cgl.BlockMagnet(size, (0, 0, 1))
        return cgl.coupling(target, pose, source, origin, model=model).wrench([], [])

    def ours(model, pairs):
        given = [(jax.device_put(size), cgl.Pose(*pose)) for size, *pose in pairs]
        return lambda: [wrench(model, *pair) for pair in given]

    def theirs(pairs, meshing):
        each = [peers.with_cuboids(*pair, meshing) for pair in pairs]
        return lambda: [run() for run in each]

    def error(run, truth):
        weights = np.repeat([1, 1 / peers.BLOCK[0]], 3)
        found, true = (weights * np.array(x) for x in (run(), truth))
        errors = np.linalg.norm(found - true, axis=1) / np.linalg.norm(true, axis=1)
        return float(errors.max())

    for gap in (1.0, 0.1):
        pairs = list(peers.block_pairs(gap))
        run, truth = ours(cgl.Exact(), pairs), ours(cgl.Exact(1e-12), pairs)()
        meshing = 100
        for wanted in (1e-4, 1e-5):
            while error(peer := theirs(pairs, meshing), truth) > wanted:
                meshing = round(1.3 * meshing)
            own, other = 1e3 * in_turn([run, peer], 5) / len(pairs)
            label, worst = f"magpylib, meshing {meshing}", error(peer, truth)
            yield gap, own, error(run, truth), label, worst, other, other / own


def many_sides():
    angle = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    ring = cgl.Polygon(RADIUS * np.stack([np.cos(angle), np.sin(angle), 0 * angle], 1))
    centers, axes = peers.hard_poses(50, low=1.3)
    many = cgl.Pose(centers, peers.attitudes(axes)).place(ring)
    yield (1e3 * times(compiled(evaluate, cgl.Exact(), many, ring)[0], 5).min() / 50,)


def rods():
    def rod(**placing):
        return cgl.Rod(cgl.Coil(**peers.WINDING, **placing), **peers.ROD)

    def at_poses(body, other, place, model=MODELS["Exact()"], count=64):
        poses, origin = cgl.Pose(np.tile(place, (count, 1))), cgl.Pose((0, 0, 0))
        couple = functools.partial(cgl.coupling, model=model)
        return compiled(couple, body, poses, other, origin)[0]

    def miss(force):
        return float(abs(force / peers.ROD_FORCE - 1))

    pair = at_poses(rod(), rod(), (0, 0, peers.ROD_DISTANCE))
    force = pair()[0].wrench(peers.ROD_CURRENT, peers.ROD_CURRENT)[2]
    yield "a rod and a rod", 1e3 * times(pair, 5).min() / 64, miss(force)
    for cells in (150,) * has("magpylib_material_response"):
        start, force = time.perf_counter(), peers.with_material_response(cells)()
        seconds = time.perf_counter() - start
        yield (
            f"magpylib-material-response, {cells} cells a rod",
            1e3 * seconds,
            miss(force),
        )

    three = rod(center=0.03 * np.roll(np.eye(3), 1, axis=1), axis=np.eye(3))
    run = at_poses(three, three, (0.12, 0.01, 0.02))
    yield "three rods and three", 1e3 * times(run, 5).min() / 64, ""

    boards, goal = (cubesat(-1), cubesat(1)), cgl.Pose((0.23, 0, 0))
    model, history = cgl.train_bodies(jax.random.key(0), *boards, goal, gap=0.02)
    runs = (
        at_poses(*boards, goal.position),
        at_poses(*boards, goal.position, model, 8192),
    )
    exact, learned = 1e3 * in_turn(runs, 10) / [64, 8192]
    yield "two boards", exact, ""
    yield "two boards, learned", learned, float(history.worst_error[-1])


print(
    f"{os.cpu_count()} cores, {jax.default_backend()}, JAX {jax.__version__}, float64"
)
table("New sizes of batch", ("pairs", "ms"), new_sizes())
if options.only in "Models":
    figure, (ax,) = plot.panels(1, 1)
    plot.error_against_time(accuracy_against_time(), ax=ax)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")
    figure.set_figwidth(6)
    options.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.output / "benchmark.png", dpi=160)

header = "model", "µs per pair", *PEER_COLUMNS
table("At equal accuracy", header, at_equal_accuracy())
if not QUICK:
    table("By distance", ("r/2a", "Exact(), µs per pair"), by_distance())
table(
    "Cost over that of the value",
    ("model", "value and gradient", "vmap"),
    transformed(),
)
header = "call", "coils built each time", "coils kept"
table("One pair from Python, in ms", header, python_loop())
header = "model", "near, median", "near, 99%", "far, median", "far, 99%"
table("One control step, in µs", header, control_steps())
header = "model", "pairs", "µs per pair", "MB of scratch", "cores busy"
table("Large batches", header, scaling())
if has("magpylib"):
    header = "Exact(), µs per pair", "worst error", *PEER_COLUMNS
    table("Rectangles", header, rectangles())
    header = "gap", "Exact(), ms", "worst error", "beside", "its worst error", "its ms"
    table("Block magnets", (*header, "times faster"), blocks())
if not QUICK:
    header = "Exact(), µs per pair", "learned", "its worst error", "times faster"
    table("Thick windings", header, windings())
    table("One pair of windings", ("pair", "ms"), close_windings())
    table("Two polygons of 200 sides, apart", ("ms per pair",), many_sides())
    table("Rods", ("bodies", "ms per pose", "error"), rods())
    table("Waits for two boards", ("call", "processor seconds", "peak GB"), waits())
if has("magpylib_jax"):
    header = "processor seconds to the", "jaxcgl", "magpylib-jax"
    table("Compilation", header, first_calls())
