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

import dascodecs
import dascodecs.hdf5
from dascodecs.codecs.frames import Method
from dascodecs.jobs.repack.job import repack
from dascodecs.jobs.restore import restore
from dascodecs.jobs.stream.writer import StreamWriter
from tests import large_files
from tests.common import build_frame, varint
from tests.formats import binary_files, tdms_files
from tests.golden.manifest import STORES

SPARE_BYTES, SECONDS = 700 << 20, 30


def decode(method, shape, payload, dtype="|u1", itemsize=None):
    return lambda _: dascodecs.decode(build_frame(method, dtype, shape, payload, itemsize))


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
    options = dascodecs.hdf5.filter_options(dascodecs.ZigZagPFor())
    with h5py.File(io.BytesIO(), "w") as file:
        file.create_dataset("x", (1 << 16, 1 << 15), "i2", chunks=(1 << 16, 1 << 15), **options)


def nested_dtype():
    return '{"itemsize":1,"fields":[["a",' * 20000 + '"|u1"' + ",0]]}" * 20000


def long_dtype(_):
    dascodecs.ZigZagPFor().encode(np.zeros(1, [("x" * (1 << 20), "u1")]))


def source(make, *arguments, **options):
    return lambda folder: repack(make(folder / "a.npy", *arguments, **options), folder / "store")


def tdms_metadata(path):
    lengths = struct.pack("<IIQQ", tdms_files.FRESH, 4713, 2**28 + 1, 2**28 + 1)
    return large_files.sparse(path, b"TDSm" + lengths, 2**29)


def tdms_channels_in_one_place(path):
    index = tdms_files.daqmx_index(2**16, 3, 0, 0, (2,))
    cards = [(f"/'g'/'{number}'", index, {}) for number in range(2**14)]
    flags = tdms_files.FRESH | tdms_files.DAQMX
    return binary_files.write(path, tdms_files.segment(cards, bytes(2**17), flags))


def matlab_variable(path, rows):
    """It is compressed, and ends after a few of its values."""
    content = binary_files.matlab5(path, np.arange(2000, dtype="i2").reshape(-1, 2)).read_bytes()
    for old, new in (("<ii", 1000, 2), ("<ii", rows, 2)), (("<II", 3, 4000), ("<II", 3, 4 * rows)):
        content = content.replace(struct.pack(*old), struct.pack(*new), 1)
    packed = zlib.compress(content[128:])
    return binary_files.write(path, content[:128] + struct.pack("<II", 15, len(packed)) + packed)


def stamps_far_apart(path):
    times = np.arange(50) * 10**7 + 10**18
    times[20] = int(times[19]) + 1 - 2**63
    with h5py.File(path, "w") as file:
        file["x"], file["time"] = np.zeros((50, 4), "i2"), times
        file["time"].attrs["units"] = "ns since 1970-01-01"
    return path


def cutting(suffix, channels=2, dtype="i2", rate=100):
    def run(folder):
        with StreamWriter(folder / "store", channels, dtype, rate, chunks=(4, 8192)) as writer:
            writer.write(np.zeros((4, channels), dtype))
        try:
            dascodecs.cut(folder / "store", folder / f"a{suffix}")
        finally:
            assert [path.name for path in folder.iterdir()] == ["store"]

    return run


CASES = {
    "an array over 4 GiB": (
        lambda _: dascodecs.LPCEntropy().encode(np.broadcast_to(np.uint8(0), (2**32 + 1,))),
        "LimitError: .*4 GiB",
    ),
    "a frame over 4 GiB": (lambda _: dascodecs.decode(zeros(2**32 + 1)), "LimitError: .*4 GiB"),
    "a shape that overflows": (decode(1, (2**63, 2**63, 4), b"\0" * 9), "LimitError: .*4 GiB"),
    "4 GiB from nothing": (decode(1, (2**32,), b"\0" * 99), "CorruptFrameError"),
    "over max_bytes": (lambda _: dascodecs.decode(zeros(2**32), max_bytes=2**20), "LimitError"),
    "more than there is memory for": (lambda _: dascodecs.decode(zeros(2**32)), "MemoryError"),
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
    "17 components": (
        lambda _: dascodecs.Chain("NUL " * 10**6 + "| ZE"),
        "SpecError: .*limit of 16",
    ),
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
    "a source of over 2^29 channels": (
        source(large_files.npy, (1, 2**29 + 1)),
        "SourceError: .*limit is 536870912",
    ),
    "a .npy header of 4 GiB": (
        source(large_files.sparse, b"\x93NUMPY\2\0\xff\xff\xff\xff", 5 << 30),
        "SourceError: .*too long",
    ),
    "a .npy shape that the file has not": (
        source(large_files.npy, (2**47, 2**40), size=99),
        "SourceError: .*no samples",
    ),
    "TDMS metadata over 256 MiB": (source(tdms_metadata), "SourceError: .*256 MiB"),
    "TDMS in over 2^22 pieces": (
        source(large_files.tdms_chunks, 2**22 + 1),
        "SourceError: .*4194304 pieces",
    ),
    "TDMS channels that share their bytes": (
        source(tdms_channels_in_one_place),
        "SourceError: .*more samples than",
    ),
    "a SEG-Y trace that the file has not": (
        source(lambda path: large_files.segy(path.with_suffix(".sgy"), 2**32 - 1, 1, 99999)),
        "SourceError: .*no whole SEG-Y trace",
    ),
    "a NetCDF header over 64 MiB": (
        source(large_files.sparse, b"CDF\1" + struct.pack(">iIii", 0, 10, 1, 2**26), 2**27),
        "SourceError: .*64 MiB",
    ),
    "a NetCDF variable that the file has not": (
        source(large_files.netcdf, {"t": 2**40, "x": 4}, {"v": ((0, 1), 0)}, 99),
        "SourceError: .*cut short",
    ),
    "NetCDF in over 2^22 pieces": (
        source(
            large_files.netcdf,
            {"t": 0, "y": 1, "x": 2},
            {"v": ((0, 1, 2), 0), "w": ((0,), 4)},
            2**26,
            records=2**22 + 1,
        ),
        "SourceError: .*4194304 pieces",
    ),
    "more stamps than there is memory for": (
        source(
            large_files.netcdf, {"t": 2**33, "x": 2}, {"t": ((0,), 0), "v": ((0, 1), 2**34)}, 2**36
        ),
        "SourceError: .*do not fit in memory",
    ),
    "a MATLAB variable that no stream could hold": (
        source(matlab_variable, 2**29),
        "SourceError: .*do not fit its shape",
    ),
    "a MATLAB variable that its stream has not": (
        source(matlab_variable, 2**16),
        "SourceError: .*ends early",
    ),
    "stamps 292 years apart": (source(stamps_far_apart), "SourceError: .*292 years"),
    "miniSEED of over 100000 channels": (cutting(".mseed", 100001), "OptionError: .*100000"),
    "miniSEED over 1 MHz": (cutting(".mseed", rate=2e6), "OptionError: .*rate"),
    "miniSEED at a high rate that is not whole": (
        cutting(".mseed", rate=40000.5),
        "OptionError: .*rate",
    ),
    "miniSEED of int64": (cutting(".mseed", dtype="i8"), "OptionError: .*int64"),
    "NetCDF of complex numbers": (cutting(".nc", dtype="c8"), "OptionError: .*complex64"),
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
