"""Synthetic inputs for the golden frames, each as small as still reaches its branch."""

import itertools
import lzma

import numpy as np

import dascodecs
from tests.codecs.kinds import BASE, CUBE, EVERY_KIND, FIELD, ROUGH, chance, counts, replaced
from tests.common import noise, printed, signal

INTEGERS = ["i1", "i2", "i4", "i8"]
WORDS = ["u1", "f2", "f4", "f8"]


def cases():
    """(name, codec, array) for each frame that an encoder writes."""
    lossless = container, pfor, split, xor, mark, entropy, gains, decimals, fast, chain
    for group in (*lossless, bounded, under_noise):
        for name, codec, array in group():
            yield f"{group.__name__}-{name}".replace(" ", "-").lower(), codec, array


def outliers(x, share):
    """`x` with some words replaced by random bits."""
    return np.where(chance(share, x.shape), noise(x.shape, x.dtype), x)


def gentle(shape, dtype):
    """Positive values that change slowly."""
    return (FIELD[: shape[0], : shape[1]] * 9 + 90).astype(dtype)


def container():
    codec, x = dascodecs.ZigZagPFor(), signal((12, 9), "i4")
    yield "raw", codec, noise((5, 7), "i2")
    yield "raw big-endian fortran", codec, np.asfortranarray(noise((5, 7), ">i4"))
    yield "empty", codec, np.zeros((3, 0, 200), "f4")
    yield "no dimensions", codec, np.array(-1.5)
    yield "many dimensions", codec, x.reshape((1, 2, 1, 3, 2, 1, 9, 1))
    yield "fortran", codec, np.asfortranarray(x.reshape(3, 4, 9))
    yield "bool", codec, np.resize(x > 0, (30, 20))
    for dtype in [">i2", ">u4", ">i8", "<M8[ns]", ">m8[25ms]"]:
        name = np.dtype(dtype).name.partition("[")[0] + " big-endian" * (dtype[0] == ">")
        yield name, codec, abs(x).astype(dtype)
    for dtype in ["<c8", ">c16", ">f4"]:
        name = np.dtype(dtype).name + " big-endian" * (dtype[0] == ">")
        yield name, dascodecs.XORLeadingZero(), gentle((8, 12), dtype)
    digits = np.arange(100, 180)
    yield "bytes", codec, digits.astype("S3")
    yield "void", codec, digits.astype("S3").view("V3")
    yield "unicode", codec, digits.astype("<U4")
    yield "unicode big-endian", codec, digits.astype(">U4")
    record = np.dtype(
        {
            "names": ["time", "gain µ", "place"],
            "formats": [">u4", ("<i2", (2, 3)), [("x", "<f4"), ("tag", "S2")]],
            "offsets": [0, 6, 20],
            "titles": ["Seconds", None, None],
            "itemsize": 28,
        }
    )
    yield "structured", codec, (np.arange(28 * 20) // 9).astype("u1").view(record)


def pfor():
    predictions, groupings = ["none", "time", "channels", "both"], ["time", "channels", "patched"]
    for (i, predict), (j, groups) in itertools.product(*map(enumerate, (predictions, groupings))):
        x = signal((35, 11), INTEGERS[(i + j) % 4])
        yield f"{predict} {groups}", dascodecs.ZigZagPFor(predict, groups), x
    for dtype in INTEGERS:
        x = signal((19, 15), dtype, scale=3)
        yield f"shift and base {dtype}", dascodecs.ZigZagPFor(), x * 4 + 33
        yield f"abs {dtype}", dascodecs.ZigZagPFor("both", sign="abs"), outliers(x, 0.02)
        yield f"few exceptions {dtype}", dascodecs.ZigZagPFor.published(), outliers(x, 0.02)
        yield f"many exceptions {dtype}", dascodecs.ZigZagPFor.published(), outliers(x, 0.2)
        yield f"unsigned {dtype}", dascodecs.ZigZagPFor.published(), abs(x).view(f"u{dtype[1]}")
        yield f"constant {dtype}", dascodecs.ZigZagPFor.published(), np.full(300, -77, dtype)
        # A group for every width, and enough zeros that the whole is worth coding.
        bits = 8 * x.itemsize
        widths = noise((bits, 16), dtype) >> np.arange(bits, dtype=dtype)[:, None]
        yield f"every width {dtype}", dascodecs.ZigZagPFor("none", "channels"), widths
        yield f"every width in bands {dtype}", dascodecs.ZigZagPFor("none", "time"), widths.T.copy()
    for count in (32, 33):
        x = replaced(signal((256,), "i4", scale=3), np.s_[: 7 * count : 7], 2**20)
        yield f"{count} exceptions", dascodecs.ZigZagPFor.published(), x
    for width in (16, 17):
        yield f"width {width}", dascodecs.ZigZagPFor.published(), noise((70,), "i4") >> 32 - width
    yield "abs unpredicted", dascodecs.ZigZagPFor.published("abs"), signal((300,), "i2")
    yield (
        "abs constant",
        dascodecs.ZigZagPFor.published("abs"),
        np.resize([-9, 9, 9], 300).astype("i2"),
    )
    yield "wide patched", dascodecs.ZigZagPFor.published(), noise((70,), "i8") >> 13
    yield "long bands", dascodecs.ZigZagPFor("both", "time"), signal((34, 270), "i2", scale=0.4)
    for groups in ["channels", "patched"]:
        x = signal((2, 4200), "i2", scale=0.4)
        yield f"long rows {groups}", dascodecs.ZigZagPFor("both", groups), x


def split():
    for dtype in WORDS:
        yield f"bare {dtype}", dascodecs.ByteStreamSplit(None), gentle((5, 7), dtype)
        yield f"adaptive {dtype}", dascodecs.ByteStreamSplit(), gentle((20, 15), dtype)
    steps = np.repeat(gentle((4, 10), "f4"), 10)
    for name in ["zstd", "lz4", "blosc", "zlib", "gzip", "bz2", "lzma"]:
        yield f"together {name}", dascodecs.ByteStreamSplit.published(name), steps
    legacy = {"id": "lzma", "format": lzma.FORMAT_ALONE}
    yield "together legacy lzma", dascodecs.ByteStreamSplit.published(legacy), steps
    rng = np.random.default_rng(0)
    for levels in (3, 14):
        x = outliers(rng.integers(0, levels, 4099).astype("u1") * 17, 0.01)
        yield f"{levels} symbols", dascodecs.ByteStreamSplit("lz4"), x
        yield f"{levels} symbols of steps", dascodecs.ByteStreamSplit(), x.cumsum(dtype="u1")
    rows = noise((1, 50), "u2") + np.arange(60, dtype="u2")[:, None] // 3
    yield "lag of a row", dascodecs.ByteStreamSplit(), rows
    long = (np.arange(2**20 + 100) >> 17).astype("u2") * 259
    yield "two blocks", dascodecs.ByteStreamSplit(), long
    yield "two blocks together", dascodecs.ByteStreamSplit.published(), long


def xor():
    for dtype in WORDS:
        x = outliers(gentle((14, 21), dtype), 0.03)
        yield f"last axis {dtype}", dascodecs.XORLeadingZero.published(), x
        yield f"first axis {dtype}", dascodecs.XORLeadingZero(0), x
    yield "short remainders f8", dascodecs.XORLeadingZero(), 1 + np.arange(300) ** 4 * 2.0**-52
    yield (
        "long rows",
        dascodecs.XORLeadingZero(0),
        (np.arange(8400) // 50 % 84).astype("u1").reshape(2, -1),
    )


def mark():
    wave = (9000 * np.sin(np.arange(300)[:, None] / [1.7, 3, 11])).astype("i2")
    for dtype in [*INTEGERS, "f4"]:
        yield dtype, dascodecs.LPCMark(), (wave[:140] // 80).astype(dtype)
    yield "published", dascodecs.LPCMark.published(), wave
    yield "order 32", dascodecs.LPCMark(32), signal((300, 2), "i2")
    yield "along time", dascodecs.LPCMark(across_channels=False), wave
    yield "every plane", dascodecs.LPCMark(drop_empty_planes=False), wave
    yield "loud", dascodecs.LPCMark(4), outliers(wave.astype("i4") * 999, 0.003)


def entropy():
    codec, x = dascodecs.LPCEntropy(), BASE[:60, :20]
    for level in (1, 2, 3, 4):
        yield f"level {level}", dascodecs.LPCEntropy(level), signal((90, 24), "i2", seed=level)
    for name in [
        *("int64", "offset binary", "large uint64", "wasted low bits", "large offsets"),
        *("loud channel", "whole floats", "float32 product"),
        *("float32 product as float64", "float64 product", "float32 quotient", "float64 quotient"),
        *("two products", "scale and offset", "strays", "negative zeros"),
        *("NaN rows", "half floats", "few digits", "sparse"),
    ]:
        yield name, codec, EVERY_KIND[name][50:110, 40:64].copy()
    for name in ["noisy field", "as float64", "land", "many decades", "smooth float64"]:
        yield name, codec, EVERY_KIND[name][:32, 35:59].copy()
    for name in ["dead channels", "NaN channels", "spikes"]:
        yield name, codec, EVERY_KIND[name][:110, 35:65].copy()
    yield "echoes", codec, EVERY_KIND["echoes"][:70, :64].copy()
    yield "few rows", codec, counts((8, 400))
    yield "int8", codec, (x // 9).astype("i1")
    yield "constant", codec, np.full((40, 30), 2.5, "f8")
    yield "table", codec, np.rint(BASE[:110, 35:65] * 2.77).astype("i4")
    yield "wide integers", codec, EVERY_KIND["wide integers"][:40, 35:59].copy()
    yield "time stamps", codec, EVERY_KIND["time stamps"][:500]
    yield "analytic float64", codec, EVERY_KIND["analytic float64"][:2000]
    yield "integer planes", codec, EVERY_KIND["int16 planes"][:6, :20, :20].copy()
    yield "float planes", codec, CUBE[:6, :20, :20].copy()
    yield "land in every plane", codec, EVERY_KIND["land in every plane"][:6, :20, :20].copy()
    yield "long tails", codec, EVERY_KIND["few digits"][:70, :60].copy()
    yield "series", codec, counts((9001,)) // 16
    yield "three columns", codec, counts((4000, 3)) // 32
    yield "fortran", codec, np.asfortranarray(BASE[:300, :40] // 32)
    yield (
        "steady",
        codec,
        (noise((2000, 16), "u1") < 20).astype("i2") + signal((2000, 16), scale=0.4),
    )
    # Quiet channels are many, so that their contexts are worth tables of their own.
    levels = 2.0 ** np.concatenate([np.linspace(-2, 6, 50), np.linspace(6, 28, 14)])
    x = np.random.default_rng(0).standard_normal((200, 64)) * levels
    yield "every noise level", codec, np.rint(x).astype("i4")
    yield "slabs", codec, replaced(np.zeros((2100, 1000), "i1"), np.s_[::300, 7], 1)


def fast():
    codec, x = dascodecs.FastLPC(), counts((290, 19))
    for dtype in ["i1", "i2", "i4"]:
        yield dtype, codec, (x // 8).astype(dtype)
    yield "past 16 bits", codec, counts((130, 33)) * 999 + signal((130, 33), "i4")
    yield "scaled floats", codec, (x // 8).astype("f4") * np.float32(0.37)
    yield "true floats", codec, ROUGH[:70, :60].copy()
    yield "series", codec, counts((5001,)) // 8
    yield "fortran", codec, np.asfortranarray(x // 8)
    yield "dead channels", codec, replaced(x // 4, np.s_[:, 5:7], 0)
    yield "burst", codec, replaced(x // 8, np.s_[70:120], x[70:120] * 5)
    yield "spikes", codec, outliers((x // 4).astype("i2"), 0.001)
    yield "uneven gains", codec, np.rint(x * (1.5 + np.sin(np.arange(19) ** 2)) / 6).astype("i2")
    yield "too quiet", codec, signal((290, 19), "i2", scale=0.7)


def gains():
    for name in [
        *("gains", "float32 gains as float64", "float64 gains", "float64 divisors"),
        *("gains and strays", "standardised channels", "factors"),
    ]:
        yield name, dascodecs.LPCEntropy(), EVERY_KIND[name][50:120, 40:52].copy()
    for name in ["gains along rows", "factors along rows"]:
        yield name, dascodecs.LPCEntropy(), EVERY_KIND[name][40:52, 50:120].copy()
    yield "wide counts", dascodecs.LPCEntropy(), np.rint(FIELD[:30, :20] * 1e10) / 1e6
    for name in ["gains", "factors"]:
        yield f"fast {name}", dascodecs.FastLPC(), EVERY_KIND[name][:130, :32].copy()


def decimals():
    x = signal((30, 24), "f8") * np.logspace(-4, 3, 24)
    for digits in (3, 6, 11):
        yield f"{digits} digits", dascodecs.LPCEntropy(), printed(x, digits)
    yield "f4", dascodecs.LPCEntropy(), printed(x, 4).astype("f4")
    yield "f4 as f8", dascodecs.LPCEntropy(), printed(x, 4).astype("f4").astype("f8")
    strays = replaced(printed(x, 5), np.s_[0, 2:7], [0, -0.0, np.pi, 1e-40, np.nan])
    yield "strays", dascodecs.LPCEntropy(), strays


def bounded():
    x = replaced(ROUGH[:30, :24], np.s_[3, 4:7], [np.nan, np.inf, 1e30])
    yield "f4", dascodecs.BoundedError(0.01), x
    yield "f8", dascodecs.BoundedError(1e-4, level=1), x.astype("f8")
    yield "i2", dascodecs.BoundedError(2), signal((30, 24), "i2")


def under_noise():
    codec = dascodecs.NoiseBounded(20)
    yield "u1", dascodecs.NoiseBounded(10), signal((520, 3), "u1", scale=50)
    for dtype in ["i2", ">u4", "i8", "f4", "f8"]:
        yield dtype.replace(">", "big "), codec, signal((520, 3), dtype, scale=200)
    yield "fortran", codec, np.asfortranarray(signal((520, 3), "f4"))
    yield "offsets", codec, signal((520, 3), "f8") + 1e12
    for dtype, fill in [("i2", -32768), ("f4", np.nan)]:
        x = signal((700, 5), dtype, scale=200)
        x[:, 2], x[3, 1], x[660:] = 7, fill, 0
        yield f"dead channel fill and padding {dtype}", codec, x


def chain():
    shufflers = ["NUL", "BIT", "ROT3", "DIM3", "SWP", "LVs", "LVx"]
    for dtype in ["u1", "u2", "u4", "u8"]:
        # Few values, in phrases that recur: matches, near misses, runs and zeros.
        rng = np.random.default_rng(0)
        alphabet = replaced(noise((6,), dtype), 0, 0)
        phrases = [alphabet[rng.integers(0, 6, 7)].repeat(rng.integers(1, 4, 7)) for _ in range(4)]
        x = np.concatenate([phrases[i] for i in rng.integers(0, 4, 14)])
        x = np.concatenate([x, np.zeros(301, dtype)])
        for reducer in ["ZE", "RLE", "LZa1", "LZb2", "LZc3"]:
            yield f"{reducer} {dtype}", dascodecs.Chain(f"{reducer} |"), x
        for shuffler in shufflers:
            yield f"{shuffler} {dtype}", dascodecs.Chain(f"{shuffler} | LZa2"), x
    x = (np.arange(600) // 7 * 5).astype("i2")
    yield "default", dascodecs.Chain(), x
    yield "rotations", dascodecs.Chain("ROT1 ROT2 ROT4 | ROT5 ROT6 ROT7 DIM2 RLE"), x
    yield "longer contexts", dascodecs.Chain("LVs LZc7 LZb6 | LZa5 LZc4"), x
    yield "more streams than values", dascodecs.Chain("DIM5000 | DIM2 RLE"), x
    spec = "LVs DIM3 SWP ROT3 NUL LZb1 RLE ZE | BIT LVx DIM2 ROT1 NUL SWP LVs LZc2"
    yield "sixteen components", dascodecs.Chain(spec), x
    for dtype, reducer in itertools.product(["u2", "u4", "u8"], ["LZa1", "LZb1", "LZc1"]):
        # Values whose hashes share their top 10 bits push one another out of their slots.
        values = np.unique(noise((30000,), dtype))
        values = values[values.astype("u8") * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(54) == 5]
        x = np.random.default_rng(0).choice(values[:12], 160)
        x = np.concatenate([x, np.zeros(100, dtype)])
        yield f"shared slots {reducer} {dtype}", dascodecs.Chain(f"{reducer} |"), x
    yield "long matches", dascodecs.Chain("LZa1 | LZa1"), np.resize(noise((37,), "u2"), 66000)
    yield "blocks", dascodecs.Chain("LVs RLE | RLE"), np.arange(2**17 + 50, dtype="i8")
