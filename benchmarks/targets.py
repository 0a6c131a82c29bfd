"""LPCEntropy's and ZigZagPFor's targets beside what they achieve. FOLDER has a peers.tsv."""

import csv
import importlib.util
import itertools
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median
from types import ModuleType

import click
import numpy as np
from pcodec import ChunkConfig, DeltaSpec, standalone

import dascodecs
from benchmarks import stand_ins
from benchmarks.arrays import folder_argument, load_arrays
from benchmarks.contenders import CONTENDERS
from benchmarks.fast_lpc import print_target
from benchmarks.stand_ins import Array
from dascodecs.codecs.arrays import Kind, flat_bytes
from dascodecs.codecs.frames import Method
from dascodecs.core import native

Figures = dict[str, float]


def speedup(ours: Callable[[], object], theirs: Callable[[], object], rounds: int) -> float:
    """The median ratio of CPU times over turns, each an untimed call and then a timed one."""

    def seconds(task: Callable[[], object]) -> float:
        task()
        start = time.thread_time()
        task()
        return time.thread_time() - start

    return median(seconds(theirs) / seconds(ours) for _ in range(rounds))


def print_lowest(name: str, figures: Figures, target: float | None) -> None:
    lowest = min(figures, key=figures.__getitem__)
    print_target(name, figures[lowest], target)
    missed = [key for key, figure in figures.items() if target and figure < target]
    for key in missed or [lowest]:
        print(f"    {key}: {figures[key]:.5f}")


def tuned_pcodec(x: Array) -> int:
    """The smallest over both axis orders, of its own choice and of four convolutions."""
    specs = [DeltaSpec.auto(), *map(DeltaSpec.try_conv1, (2, 6, 16, 32) if x.itemsize < 8 else ())]
    sizes = []
    for y, spec in itertools.product((x, x.T), specs):
        try:
            sizes.append(len(standalone.simple_compress(y.ravel(), ChunkConfig(delta_spec=spec))))
        except BaseException as error:
            # pcodec 1.1 panics where a convolution is longer than a piece of its sample.
            if type(error).__name__ != "PanicException":
                raise
    return min(sizes)


def size(x: Array, level: int = 2) -> int:
    codec = dascodecs.LPCEntropy(level)
    frame = codec.encode(x)
    if not codec.reproduces(x, codec.decode(frame)):
        raise click.ClickException("an array did not come back")
    return len(frame)


def load_core(release: Path) -> ModuleType:
    """Another build's compiled core, beside this one's."""
    path = next(release.glob("dascodecs/core/native*.so"), None)
    spec = path and importlib.util.spec_from_file_location("release.native", path)
    if not (spec and spec.loader):
        raise click.ClickException(f"{release} holds no built dascodecs")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def core_encode(core: ModuleType, x: Array, level: int = 2) -> bytes:
    kind = {"u": Kind.UNSIGNED, "i": Kind.SIGNED, "f": Kind.FLOAT}[x.dtype.kind]
    layout = core.Layout(x.dtype.str.encode(), x.itemsize, x.shape, False, x.itemsize, False, kind)
    return bytes(core.encode(layout, flat_bytes(x), Method.LPC_ENTROPY, (level,)))


def core_decode(core: ModuleType, frame: bytes, out: Array) -> None:
    core.Frame(frame).decode_into(out, None)


def against_release(arrays: dict[str, Array], level_4: Figures, old: ModuleType, n: int) -> None:
    sizes = {name: len(core_encode(old, x, 4)) / level_4[name] for name, x in arrays.items()}
    print_lowest("ratio at level 4 over the release's, lowest", sizes, 1)
    for group in ("das-int", "das-scaled", "das-float", "field"):
        encode, decode = [], []
        for x in (x for name, x in arrays.items() if name.startswith(group)):
            out, cores = np.empty(x.nbytes, "u1"), (native, old)
            ours, theirs = (partial(core_encode, core, x) for core in cores)
            encode.append(speedup(ours, theirs, n))
            reads = [partial(core_decode, core, core_encode(core, x), out) for core in cores]
            decode.append(speedup(reads[0], reads[1], n))
        print_target(f"{group}: encode over the release", geometric_mean(encode), 1)
        print_target(f"{group}: decode over the release", geometric_mean(decode), 1)


def on_stand_ins(matrices: dict[str, Array]) -> None:
    made = {
        f"{name}, {kind}": np.ascontiguousarray(y)
        for name, x in matrices.items()
        for kind, y in (*stand_ins.cuts(x[:2000, :500]), *stand_ins.disguises(x))
    }
    sizes = {name: size(x) for name, x in made.items()}
    over_pcodec = {name: tuned_pcodec(x) / sizes[name] for name, x in made.items()}
    print_lowest(f"{len(made)} cuts and stand-ins: over tuned pcodec, lowest", over_pcodec, 0.998)
    near = {name: size(x, 4) / sizes[name] for name, x in made.items()}
    print_lowest("  over level 4, lowest", near, 1 / 1.02)
    turned = {name: size(x.T.copy()) / sizes[name] for name, x in made.items() if "lattice" in name}
    alike = {name: min(ratio, 1 / ratio) for name, ratio in turned.items()}
    print_lowest("  a lattice against its transpose, lowest", alike, None)


def zigzag_pfor(arrays: dict[str, Array], turbopfor: Figures, rounds: int) -> None:
    ours, blosc = CONTENDERS["ZigZagPFor"], CONTENDERS["blosc-lz4-bitshuffle"]
    gains = {name: turbopfor[name] / len(ours.encode(arrays[name])) for name in turbopfor}
    print_target("das-int: ratio over zigzag + TurboPFor", geometric_mean(gains.values()), 1.13)
    print_lowest("  the lowest", gains, 1)
    recorded = {name: x for name, x in arrays.items() if x.dtype == "int16" and x.ndim == 2}
    for title, chosen in [("recordings", recorded), ("noise", dict(stand_ins.unrelated_noise()))]:
        encode, decode = {}, {}
        for name, x in chosen.items():
            encode[name] = speedup(partial(ours.encode, x), partial(blosc.encode, x), rounds)
            reads = [partial(codec.decode, codec.encode(x)) for codec in (ours, blosc)]
            decode[name] = speedup(reads[0], reads[1], rounds)
        print_lowest(f"int16 {title}: encode over Blosc's LZ4, lowest", encode, 1.5)
        print_lowest(f"int16 {title}: decode over Blosc's LZ4, lowest", decode, 1.5)


@click.command(help=__doc__)
@folder_argument
@click.option("--release", type=Path, help="A folder with a built dascodecs, to compare with.")
@click.option("--rounds", default=11, show_default=True)
def main(folder: Path, release: Path | None, rounds: int) -> None:
    with open(folder / "peers.tsv") as table:
        peers = {row["array"]: row for row in csv.DictReader(table, delimiter="\t")}
    arrays = dict(load_arrays(folder, ""))
    best = {name: int(row["best"]) for name, row in peers.items()}
    for path in sorted(folder.glob("hard/*.npy")):
        arrays[f"hard/{path.stem}"] = np.load(path)
        best[f"hard/{path.stem}"] = tuned_pcodec(np.load(path))
    integers = [name for name in arrays if name.startswith("das-int")]

    print(f"dascodecs {dascodecs.__version__}, {dascodecs.simd_path()} kernels, one thread")
    print(f"\n{'LPCEntropy':58}{'measured':>9}{'target':>9}")
    sizes = {name: size(x) for name, x in arrays.items()}
    gains = {name: best[name] / sizes[name] for name in arrays}
    mean = geometric_mean(gains[name] for name in integers)
    print_target("das-int: ratio over the best peer's", mean, 1.092)
    print_lowest("all arrays: ratio over the best peer's, lowest", gains, 0.998)
    level_4: Figures = {name: size(x, 4) for name, x in arrays.items()}
    near = {name: level_4[name] / sizes[name] for name in arrays}
    print_lowest("  over level 4, lowest", near, 1 / 1.02)
    if release:
        against_release(arrays, level_4, load_core(release), rounds)
    on_stand_ins({name: arrays[name] for name in integers if arrays[name].ndim == 2})

    print(f"\n{'ZigZagPFor':58}{'measured':>9}{'target':>9}")
    turbopfor = {name: float(peers[name]["zigzag_turbopfor"]) for name in integers}
    zigzag_pfor(arrays, turbopfor, 3 * rounds)


if __name__ == "__main__":
    main()
