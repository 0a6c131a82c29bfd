"""Targets for the decoders and the encoders. Each takes any bytes, and asserts what must hold."""

import ctypes
import struct
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

import dascodecs
from dascodecs.codecs.frames import Method
from dascodecs.core import native
from tests.common import VARIANTS, on_every_path, printed, reseal, signal
from tests.golden.manifest import FRAMES

# Past every decoder's first block or slab of bytes.
LARGEST = 5 << 20
ENCODERS = [
    *VARIANTS,
    dascodecs.BoundedError(0.5),
    dascodecs.BoundedError(1e-3, level=1),
    dascodecs.BoundedError(3e30),
]
DTYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", "c8", ">i2", ">f4"]


def sealed(data, methods):
    """`data` as a frame of one of `methods`, with a valid magic number, length and checksum."""
    data = data.ljust(16, b"\0")
    method = data[5] if data[5] in methods else methods[data[5] % len(methods)]
    frame = reseal(b"\x89DAS\1" + bytes([method]) + data[6:])
    return np.frombuffer(frame, "u1").copy()  # bytes have a spare byte at the end


def golden_frames(methods):
    frames = (path.read_bytes() for path in sorted(FRAMES.glob("*.frame")))
    return [frame for frame in frames if frame[5] in methods]


def decoded_bytes(frame, fill):
    """What a frame decodes to, over a buffer full of `fill`; None if it is refused."""
    with suppress(dascodecs.DascodecsError):
        if (size := native.Frame(frame).nbytes) <= LARGEST:
            dascodecs.decode(frame, out=(out := np.full(size, fill, "u1")))
            return out.tobytes()
    return None


def decoder(data, methods):
    """Every SIMD path refuses the frame, or writes every byte of the same result."""
    frame = sealed(data, methods)
    assert len(set(on_every_path(lambda number: decoded_bytes(frame, 255 * (number % 2))))) == 1


def encoder(data):
    """Whatever an encoder is given comes back. Five bytes choose the codec and the layout."""
    which, kind, columns, flags, repeats = data[:5].ljust(5, b"\0")
    codec, dtype = ENCODERS[which % len(ENCODERS)], np.dtype(DTYPES[kind % len(DTYPES)])
    body = data[5:]
    if flags & 1:  # small steps, so that the predictors have something to find
        steps = np.frombuffer(body, "i1").astype("i8")
        x = (steps.cumsum() if flags & 2 else steps) << (flags >> 5) * 4
        with np.errstate(all="ignore"):
            x = (x * 0.37 if flags & 4 and dtype.kind in "fc" else x).astype(dtype)
    else:
        x = np.frombuffer(body[: len(body) // dtype.itemsize * dtype.itemsize], dtype)
    x = np.tile(x, 1 + repeats % 16 if flags & 8 else 1)
    if columns:
        x = x[: len(x) // columns * columns].reshape(-1, columns)
        if repeats & 16:  # a gain for each column
            gains = np.arange(columns) % 7 + 1
            with np.errstate(all="ignore"):
                x = (x * (gains**0.5 if dtype.kind in "fc" else gains)).astype(dtype)
    if repeats & 32 and dtype.kind == "f":
        with np.errstate(all="ignore"):
            x = printed(x, 1 + repeats % 16).astype(dtype)
    x = x.T if flags & 16 else x
    frame = codec.encode(x)
    assert len(frame) <= x.nbytes + 64
    assert codec.reproduces(x, dascodecs.decode(frame))


def encoder_seeds():
    body = signal((40, 24), "i1", scale=20).tobytes()
    return [
        bytes([which, kind, 24 * (which % 3 > 0), (which + kind) * 2 % 32 + 1, 3]) + body
        for which in range(len(ENCODERS))
        for kind in range(which % 3, len(DTYPES), 3)
    ] + [
        bytes([ENCODERS.index(codec), DTYPES.index(dtype), 12, flags, repeats]) + body
        for repeats in (16 + 1, 32 + 16 + 3)
        for codec in (dascodecs.LPCEntropy(), dascodecs.LPCEntropy(level=4), dascodecs.FastLPC())
        for dtype in ("i4", "f4", "f8")
        for flags in (1 + 8, 1 + 4 + 8 + 16)
    ]


def fast_encoder(data):
    """Arrays that are large enough for FastLPC's own leaf come back, and every SIMD path writes the
    same frame. Five bytes choose the layout, and the rest are samples and their loudness."""
    kind, columns, rows, flags, seed = data[:5].ljust(5, b"\0")
    columns = 1 + columns % 80
    shape = (4096 // columns + 1 + 2 * rows, columns)
    body = np.frombuffer(data[5:].ljust(1, b"\0"), "u1").astype("i8")
    loudness = np.resize(body[: 1 + len(body) // 8].repeat(1 + seed), shape[::-1]).T % 32
    steps = np.random.default_rng(seed).integers(-9, 10, shape) if flags & 1 else 0
    x = (steps + np.resize(body, shape) * (flags >> 1 & 1)) << loudness >> 4
    for axis in (0, 1):
        x = x.cumsum(axis) if flags & 4 << axis else x
    x = x.astype(["i1", "i2", "u2", "i4", "f4"][kind % 5], order="F" if flags & 16 else "C")
    frames = set(on_every_path(lambda _: dascodecs.FastLPC().encode(x)))
    assert len(frames) == 1
    assert dascodecs.FastLPC().reproduces(x, dascodecs.decode(frames.pop()))


def fast_encoder_seeds():
    return [
        bytes([kind, 7 * kind + flags, 40 * kind, flags, 99]) + bytes([4, 5 + 3 * kind, 6] * 9)
        for kind in range(5)
        for flags in (1, 7, 13, 27)
    ]


def noise_encoder(data):
    """NoiseBounded keeps its promise, and every SIMD path writes the same frame. Six bytes choose
    the layout and the noise. Each four of the rest scale a stretch of it, or fill that."""
    kind, columns, rows, flags, snr, seed = data[:6].ljust(6, b"\0")
    dtype = np.dtype(DTYPES[kind % len(DTYPES)])
    x = np.random.default_rng(seed).normal(0, 40, (500 + 3 * rows, 1 + columns % 35))
    for axis in (0, 1):
        x = x.cumsum(axis) if flags & 1 << axis else x
    x = np.diff(x, axis=0) if flags & 4 else x
    fills = [0, -0.0, -9999, 32767, 1e36, -1e300, np.nan, np.inf]
    with np.errstate(all="ignore"):
        for start, length, column, change in zip(*[iter(data[6:])] * 4, strict=False):
            part = x[5 * start : 5 * start + 1 + length**2 // 32, column % 64 : 1 + column]
            part[...] = fills[change % 8] if change < 64 else part * 2.0 ** (change - 160)
        x = x.astype(dtype, order="F" if flags & 8 else "C")
    codec = dascodecs.NoiseBounded(6 + snr % 115)
    (frame,) = set(on_every_path(lambda _: codec.encode(x)))
    assert len(frame) <= len(dascodecs.LPCEntropy().encode(x))
    assert codec.reproduces(x, dascodecs.decode(frame))


def noise_encoder_seeds():
    changes = [b"", bytes([9, 60, 3, 6]), bytes([60, 90, 64, 168, 110, 255, 64, 0])]
    return [
        bytes([kind, 5 * kind, 20 * number, kind + number, 14, kind]) + change
        for kind in range(len(DTYPES))
        for number, change in enumerate(changes)
    ]


@cache
def _hdf5_filter():
    library = Path(dascodecs.__file__).with_name("adapters") / "plugin/libh5dascodecs.so"
    describe = ctypes.CDLL(str(library)).H5PLget_plugin_info
    describe.restype = ctypes.POINTER(ctypes.c_void_p)
    size, pointer = ctypes.c_size_t, ctypes.c_void_p
    signature = ctypes.CFUNCTYPE(size, ctypes.c_uint, size, ctypes.c_char_p, size, pointer, pointer)
    libc = ctypes.CDLL(None)
    libc.malloc.restype = pointer
    return signature(describe()[5]), libc  # the last field of H5Z_class2_t


def _filtered(values, chunk, reverse):
    """Call the plugin as HDF5 does. Returns None if it refuses."""
    call, libc = _hdf5_filter()
    capacity = ctypes.c_size_t(len(chunk))
    buffer = ctypes.c_void_p(libc.malloc(capacity))
    ctypes.memmove(buffer, chunk, len(chunk))
    pointers = ctypes.byref(capacity), ctypes.byref(buffer)
    size = call(0x100 * reverse, len(values) // 4, values, len(chunk), *pointers)
    assert size <= capacity.value
    result = ctypes.string_at(buffer, size) if size else None
    libc.free(buffer)
    return result


def hdf5_filter(data):
    """A count, that many filter values, and a chunk: what is decoded can be stored again."""
    start = 1 + 4 * (data[0] % 20) if data else 1
    values = data[1:start].ljust(start - 1, b"\0")
    frame = sealed(data[start:], list(Method))
    with suppress(dascodecs.DascodecsError):
        if native.Frame(frame).nbytes > LARGEST:
            return
    checksummed = values[16:17] in (b"\1", b"\3")
    chunk = _filtered(values, frame.tobytes() + b"tail" * checksummed, reverse=True)
    if chunk and len(chunk) < 1 << 16 and (stored := _filtered(values, chunk, reverse=False)):
        again = _filtered(values, stored, reverse=True)
        assert again == chunk or (stored[5] == Method.NOISE_BOUNDED and len(again) == len(chunk))


def hdf5_seeds():
    seeds = []
    for number, frame in enumerate(golden_frames((0, 1, 4, 5, 6, 9, 11))[::4]):
        x = dascodecs.decode(frame)
        values = [frame[5], 0, 0, 0, number % 5, ord(x.dtype.kind), x.itemsize, *x.shape][:16]
        seeds.append(struct.pack(f"<B{len(values)}I", len(values), *values) + frame)
    return seeds


def chain_parser(data):
    """Text is refused by name, or gives a chain that works and is read back as the same."""
    try:
        chain = dascodecs.Chain(data.decode(errors="replace"))
    except dascodecs.SpecError:
        return
    x = np.frombuffer(data * 6, "i2")
    assert dascodecs.Chain(chain.spec) == chain
    assert dascodecs.decode(chain.encode(x)).tobytes() == x.tobytes()


def chain_seeds():
    return [codec.spec.encode() for codec in VARIANTS if isinstance(codec, dascodecs.Chain)] + [
        "\ufeffnul rot7 dim99999999999 lzc7|lvx\tZE".encode()
    ]
