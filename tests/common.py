"""The codecs under test, and helpers that all tests share."""

import csv
import itertools

import numpy as np

import dascodecs
from dascodecs.core import native

# One default instance of each lossless codec.
CODECS = [
    dascodecs.ZigZagPFor(),
    dascodecs.ByteStreamSplit(),
    dascodecs.XORLeadingZero(),
    dascodecs.LPCMark(),
    dascodecs.LPCEntropy(),
    dascodecs.Chain(),
    dascodecs.FastLPC(),
]

# Every option that changes the payload; the codec battery runs on these too.
VARIANTS = [
    *CODECS,
    dascodecs.ZigZagPFor.published(),
    dascodecs.ZigZagPFor.published(sign="abs"),
    dascodecs.ZigZagPFor(predict="both", sign="abs"),
    *(
        dascodecs.ZigZagPFor(predict=predict, groups=groups)
        for predict, groups in itertools.product(
            ["time", "channels", "both"], ["time", "channels", "patched"]
        )
    ),
    dascodecs.ZigZagPFor(predict="none", groups="time"),
    dascodecs.ByteStreamSplit.published(),
    dascodecs.ByteStreamSplit(None),
    dascodecs.ByteStreamSplit("lz4"),
    dascodecs.XORLeadingZero.published(),
    dascodecs.XORLeadingZero(axis=0),
    dascodecs.LPCMark.published(),
    dascodecs.LPCMark(order=32),
    dascodecs.LPCEntropy(level=1),
    dascodecs.LPCEntropy(level=4),
    dascodecs.Chain("DIM3 LVs | DIM2 RLE LZa3"),
    dascodecs.Chain("SWP ROT3 LZb1 RLE ZE | BIT LZc2"),
]


def codec_name(codec):
    options = [v for name, v in codec.get_config().items() if name != "id"]
    options = [v["id"] if isinstance(v, dict) else str(v) for v in options]
    return "-".join([type(codec).__name__, *options])


def raw_bytes(array):
    """Every byte in C order, padding included."""
    array = np.asarray(array)
    return array.view(f"V{array.itemsize}").tobytes() if array.nbytes else b""


def assert_same(actual, expected):
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.dtype == expected.dtype
    assert actual.shape == expected.shape
    same_bytes = raw_bytes(actual) == raw_bytes(expected)
    assert same_bytes


def on_every_path(task):
    """The results of `task(number)` on each SIMD path in turn."""
    present, results = native.simd_path(), []
    try:
        for number, path in enumerate(native.simd_paths()):
            native.use_simd_path(path)
            results.append(task(number))
    finally:
        native.use_simd_path(present)
    return results


def round_trip(codec, array):
    """Check that every SIMD path decodes what the present one encodes; return the frame."""
    frame = codec.encode(array)
    on_every_path(lambda _: assert_same(codec.decode(frame), array))
    return frame


def signal(shape, dtype="i2", seed=0, scale=None):
    """Noise that is correlated along every axis, at a level that differs between channels."""
    rng = np.random.default_rng(seed)
    dtype = np.dtype(dtype)
    x = rng.standard_normal(shape)
    for axis in range(x.ndim):
        for _ in range(2):
            x = x + np.roll(x, 1, axis)
    x = x / 2.5**x.ndim * rng.uniform(0.5, 1.5, x.shape[-1:] if x.ndim > 1 else ())
    x = x * (scale or (3 if dtype.itemsize == 1 else 60))
    if dtype.kind in "fc":
        return np.asarray(x).astype(dtype)
    return np.asarray(np.rint(x + (100 if dtype.kind == "u" else 0))).astype("i8").astype(dtype)


def printed(x, digits):
    """The doubles that come back from text with so many significant digits."""
    return np.array([float(f"{value:.{digits}g}") for value in x.ravel()]).reshape(x.shape)


def packed(values, width):
    """`packed(n, w)` of docs/format.md."""
    bits = (np.asarray(values).astype("u8")[:, None] >> np.arange(width, dtype="u8")) & 1
    return np.packbits(bits.astype("u1"), bitorder="little").tobytes()


def zigzag(x):
    x = x.astype("i8")
    return np.where(x < 0, -2 * x - 1, 2 * x)


def frame_size(codec, array):
    """The bytes of a frame that has been checked to decode."""
    return len(round_trip(codec, array))


def noise(shape, dtype, seed=0):
    """Uniformly random bytes."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    return np.frombuffer(np.random.default_rng(seed).bytes(size), dtype).reshape(shape)


def varint(value):
    out = bytearray()
    while value >= 128:
        out.append(value & 127 | 128)
        value >>= 7
    return bytes([*out, value])


def reseal(frame):
    """Make the length field and checksum of an edited frame valid."""
    body = bytes(frame[:6]) + len(frame).to_bytes(6, "little") + bytes(frame[12:-4])
    return body + native.crc32c(body).to_bytes(4, "little")


def build_frame(method, dtype, shape, payload, itemsize=None, version=1):
    """A frame put together as docs/format.md describes."""
    size = itemsize or np.dtype(dtype).itemsize
    header = b"\x89DAS" + bytes([version, method]) + bytes(6) + bytes([size.bit_length() - 1])
    header += varint(size) + varint(len(dtype)) + dtype.encode()
    header += bytes([len(shape)]) + b"".join(map(varint, shape))
    return reseal(header + payload + bytes(4))


def payload_of(frame, array):
    return frame[len(build_frame(0, array.dtype.str, array.shape, b"")) - 4 : -4]


def corpus_arrays(corpus, *groups):
    """(array, the peers' sizes on it) for each array in the named groups."""
    with open(corpus / "peers.tsv") as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    chosen = [row for row in rows if not groups or row["array"].split("/")[0] in groups]
    assert chosen
    return [(np.load(corpus / "arrays" / f"{row['array']}.npy"), row) for row in chosen]


def gains(codec, arrays, peer):
    """The codec's ratio over a peer's, for each of `corpus_arrays`."""
    return np.array([int(sizes[peer]) / len(codec.encode(x)) for x, sizes in arrays])


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def frames_on_every_path(codec, x):
    """The distinct frames that the SIMD paths write."""
    present, frames = native.simd_path(), set()
    try:
        for path in native.simd_paths():
            native.use_simd_path(path)
            frames.add(codec.encode(x))
    finally:
        native.use_simd_path(present)
    return frames
