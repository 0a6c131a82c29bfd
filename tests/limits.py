"""Input past each limit of docs/limits.md. `python -m tests.limits FOLDER` tries it under caps."""

import io
import json
import lzma
import resource
import shutil
import struct
import sys
import zlib
from pathlib import Path

import h5py
import numpy as np

import dascodecs as dc
import dascodecs.hdf5
from dascodecs.codecs.frames import Method
from dascodecs.jobs.repack.job import repack
from dascodecs.jobs.restore import restore
from dascodecs.jobs.stream.writer import StreamWriter
from tests.common import build_frame, varint
from tests.golden.manifest import STORES

SPARE_BYTES, SECONDS = 700 << 20, 30


def decode(method, shape, payload, dtype="|u1", itemsize=None):
    return lambda _: dc.decode(build_frame(method, dtype, shape, payload, itemsize))


def tree(words, nodes, dtype="|u1"):
    """An LPC payload of one row."""
    return decode(Method.LPC_ENTROPY, (words,), varint(words) + varint(1) + nodes, dtype)


def zeros(count):
    """A frame of a few bytes that holds so many zeros."""
    slab = 1 << 24
    payload = varint(1) + varint(slab) + b"\0\0" * -(-count // slab)
    return build_frame(Method.LPC_ENTROPY, "|u1", (count,), payload)


def piece(compressor, data):
    payload = bytes([compressor, 0]) + struct.pack("<I", len(data)) + data
    return decode(Method.SPLIT_BLOCKS, (1 << 20,), payload)


def bomb():
    """A zlib stream of 1 GB."""
    stream = zlib.compressobj(9)
    first, block = (stream.compress(bytes(1 << 20)) + stream.flush(zlib.Z_FULL_FLUSH) for _ in "ab")
    return first + block * 990


def wide_window():
    """A legacy lzma stream that asks for a dictionary of 1 GiB."""
    data = lzma.compress(bytes(1 << 20), lzma.FORMAT_ALONE, preset=0)
    return data[:1] + struct.pack("<I", 1 << 30) + data[5:]


def doubling(depth):
    """Offsets nodes on one row: each has two children of its own size."""
    return b"\7" + doubling(depth - 1) * 2 if depth else b"\0\0"


def replacing(key, content):
    def run(folder):
        store = shutil.copytree(STORES / "v1-repacked-tdms.zarr", folder / "store")
        (store / key).write_bytes(content)
        restore(store, folder / "back")

    return run


def repacking(**options):
    def run(folder):
        with h5py.File(folder / "a.h5", "w") as file:
            file["x"] = np.zeros((8, 8), "i2")
        repack(folder / "a.h5", folder / "store", plain=True, **options)

    return run


def hdf5_chunk(_):
    options = dascodecs.hdf5.filter_options(dc.ZigZagPFor())
    with h5py.File(io.BytesIO(), "w") as file:
        file.create_dataset("x", (1 << 16, 1 << 15), "i2", chunks=(1 << 16, 1 << 15), **options)


def nested_dtype():
    return '{"itemsize":1,"fields":[["a",' * 20000 + '"|u1"' + ",0]]}" * 20000


def long_dtype(_):
    dc.ZigZagPFor().encode(np.zeros(1, [("x" * (1 << 20), "u1")]))


CASES = {
    "an array over 4 GiB": (
        lambda _: dc.LPCEntropy().encode(np.broadcast_to(np.uint8(0), (2**32 + 1,))),
        "LimitError: .*4 GiB",
    ),
    "a frame over 4 GiB": (lambda _: dc.decode(zeros(2**32 + 1)), "LimitError: .*4 GiB"),
    "a shape that overflows": (decode(1, (2**63, 2**63, 4), b"\0" * 9), "LimitError: .*4 GiB"),
    "4 GiB from nothing": (decode(1, (2**32,), b"\0" * 99), "CorruptFrameError"),
    "over max_bytes": (lambda _: dc.decode(zeros(2**32), max_bytes=2**20), "LimitError"),
    "more than there is memory for": (lambda _: dc.decode(zeros(2**32)), "MemoryError"),
    "65 dimensions": (decode(0, (1,) * 65, b"\0"), "CorruptFrameError: .*header"),
    "a dtype over 1 MiB": (long_dtype, "LimitError: .*dtype"),
    "a frame's dtype over 1 MiB": (
        decode(0, (1,), b"\0", "x" * (2**20 + 1), 1),
        "CorruptFrameError: .*header",
    ),
    "a deeply nested dtype": (decode(0, (1,), b"\0", nested_dtype(), 1), "CorruptFrameError"),
    "a slab over 2^24 words": (tree(2**24 + 1, b"\0\0"), "CorruptFrameError"),
    "a tree over 40 deep": (tree(8, b"\5\1\1\0" * 100000 + b"\0\0"), "CorruptFrameError"),
    "a tree of too much work": (tree(2**20, doubling(18)), "CorruptFrameError"),
    "filters for over 2^17 lines": (tree(2**24, b"\3" + bytes(999)), "CorruptFrameError"),
    "17 components": (lambda _: dc.Chain("NUL " * 10**6 + "| ZE"), "SpecError: .*limit of 16"),
    "18 stages in a frame": (decode(8, (9,), b"\2" * 10**6 + b"\1\t\0"), "CorruptFrameError"),
    "a chain block over 1 MiB": (
        decode(8, (9,), b"\1\t\0" + varint(2**40) + bytes(10)),
        "CorruptFrameError",
    ),
    "a piece that inflates": (piece(3, bomb()), "CorruptFrameError: .*zlib"),
    "lzma over 128 MiB": (piece(6, wide_window()), "CorruptFrameError: .*limit"),
    "a manifest over 1 GiB": (
        replacing("archive/manifest", zeros(2**30 + 1)),
        "DamagedStoreError: .*limit",
    ),
    "a kept frame over 64 MiB": (
        replacing("archive/files/0", struct.pack("<I", len(zeros(2**32))) + zeros(2**32)),
        "RestoreError: (?s:.*)limit",
    ),
    "a store's chunks over 4 GiB": (repacking(chunks=(2**30, 8)), "LimitError: .*4 GiB"),
    "a stream's chunks over 4 GiB": (
        lambda folder: StreamWriter(folder / "store", 8, "i2", 500, chunks=(2**30, 8)),
        "LimitError: .*4 GiB",
    ),
    "over 65536 chunks in a shard": (
        repacking(chunks=(1, 8), shards=(2**40, 8)),
        "LimitError: .*65536",
    ),
    "an HDF5 chunk of 4 GiB": (hdf5_chunk, "ValueError: .*4 ?Gi?B"),
    "over 2^29 channels": (
        lambda folder: StreamWriter(folder / "store", 2**29 + 1, "i2", 500),
        "LimitError: .*4 GiB",
    ),
    "a rate over 1 GHz": (repacking(sample_rate=2e9), "OptionError: .*1e9"),
    "a time after 2262": (repacking(sample_rate=1, start_time="2300-01-01"), "OptionError: .*2261"),
}


def main(top):
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + SPARE_BYTES,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS + round(resource.getrusage(0).ru_utime),) * 2)
    outcomes = dict.fromkeys(CASES, "accepted")
    for number, (name, (case, _)) in enumerate(CASES.items()):
        (top / str(number)).mkdir()
        try:
            case(top / str(number))
        except Exception as error:
            outcomes[name] = f"{type(error).__name__}: {error}"
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
