"""What every lossless codec must do, on every SIMD path."""

import contextlib
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numcodecs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import dascodecs
from dascodecs.codecs import CODECS as REGISTERED
from tests.common import (
    CODECS,
    VARIANTS,
    assert_same,
    codec_name,
    corpus_arrays,
    noise,
    reseal,
    round_trip,
    signal,
)

each_codec = pytest.mark.parametrize("codec", CODECS, ids=codec_name)
each_variant = pytest.mark.parametrize("codec", VARIANTS, ids=codec_name)

INTEGERS = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"]
NUMBERS = [*INTEGERS, "f2", "f4", "f8", "c8", "c16", ">i2", ">u4", ">i8", ">f4", ">f8", ">c8"]
OTHERS = [
    "?",
    "M8[ns]",
    ">m8[10us]",
    "M8",
    "S5",
    "U3",
    ">U2",
    "V7",
    np.longdouble,
    np.clongdouble,
    [("a", "i2"), ("é", ">f8", (2, 3)), ("c", [("d", "S3")])],
    np.dtype([("a", "u1"), ("b", "f8")], align=True),
    {"names": ["b", "a"], "formats": ["i2", "u1"], "offsets": [4, 0], "titles": ["B", None]},
]


def test_the_battery_covers_every_lossless_codec():
    lossless = {cls for cls in REGISTERED.values() if cls.lossless}
    assert {type(codec) for codec in CODECS} == lossless


@each_variant
def test_numbers(codec, simd):
    for dtype in NUMBERS:
        for shape in [(5000,), (70, 37), (35, 300), (6, 19, 21), (3, 2, 40, 9)]:
            round_trip(codec, signal(shape, dtype))


@each_codec
@pytest.mark.parametrize("dtype", OTHERS, ids=lambda dtype: np.dtype(dtype).str)
def test_other_dtypes(codec, dtype, simd):
    size = np.dtype(dtype).itemsize
    smooth = signal((40, 30 * size), "u1").view(dtype)
    for x in smooth, smooth[::-1, ::2], smooth.T, noise((9, 4), dtype), np.zeros(0, dtype):
        round_trip(codec, x)


@each_variant
def test_empty_and_tiny_shapes(codec, simd):
    for shape in [(), (0,), (0, 8), (8, 0), (1,), (1, 1), (1, 300), (300, 1), (1,) * 32]:
        for dtype in "i2", "f4", ">i4", "u1":
            round_trip(codec, signal(shape, dtype))


@each_variant
@pytest.mark.slow
def test_every_length_and_channel_count(codec, simd):
    for dtype in "i1", "i2", "i4", "i8", "f4", "f8":
        x = signal((65, 65), dtype)
        for n in range(1, 66):
            for part in x[0, :n], x[:n, :19], x[:35, :n]:
                round_trip(codec, part)


@each_variant
def test_every_bit_width(codec, simd):
    for dtype in "u1", "u2", "u4", "u8":
        bits = 8 * np.dtype(dtype).itemsize
        for width in range(1, bits + 1):
            x = np.zeros((50, 24), dtype)
            x[:33] = noise((33, 24), dtype, seed=width) >> (bits - width)
            round_trip(codec, x)


@each_variant
def test_memory_layouts(codec, simd):
    for dtype in "i2", "f4", ">i4":
        x = signal((90, 70), dtype)
        unaligned = np.frombuffer(b"\0" + x.tobytes(), dtype, offset=1).reshape(x.shape)
        assert not unaligned.flags.aligned and not unaligned.flags.writeable
        cube = x.reshape(9, 10, 70)
        for view in x[::-1, ::2], unaligned, np.broadcast_to(x[0], x.shape), cube.swapaxes(0, 1):
            assert codec.decode(round_trip(codec, view)).flags.c_contiguous
        for view in np.asfortranarray(x), cube.T:
            decoded = codec.decode(round_trip(codec, view))
            assert decoded.flags.f_contiguous and decoded.flags.writeable


@each_codec
def test_plain_bytes(codec, simd):
    for data in b"", bytes(10), b"abc\0" * 999, bytearray(300), memoryview(b"xy" * 500)[1:]:
        assert_same(codec.decode(codec.encode(data)), np.frombuffer(data, "u1"))


@each_variant
def test_integer_extremes(codec, simd):
    for dtype in INTEGERS:
        low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
        x = signal((200, 40), dtype)
        x[:, 3], x[:, 4], x[:, 5] = 0, low, high
        x[::2, 9], x[1::2, 9] = low, high
        x[77, ::2], x[77, 1::2] = low, high
        round_trip(codec, x)
        round_trip(codec, np.resize(np.array([low, high], dtype), (99, 33)))
        round_trip(codec, np.full((99, 33), low, dtype))
        round_trip(codec, signal((99, 33), dtype) * 8 + 5)


@each_variant
def test_special_floats(codec, simd):
    for dtype in "f2", "f4", "f8":
        info, word = np.finfo(dtype), f"u{np.dtype(dtype).itemsize}"
        nans = np.array([np.inf, -np.inf], dtype).view(word)[:, None] | np.array([1, 0x2A5], word)
        special = [0.0, -0.0, np.inf, -np.inf, info.max, info.min, info.smallest_subnormal]
        special = np.concatenate([np.array(special, dtype), nans.ravel().view(dtype)])
        for x in signal((200, 40), dtype), np.rint(signal((200, 40), dtype)):
            x[:, 3], x[:, 4] = np.nan, -0.0
            x.ravel()[::37] = np.resize(special, len(x.ravel()[::37]))
            round_trip(codec, x)
        round_trip(codec, np.resize(special, (70, 30)))
        round_trip(codec, signal((70, 30), "u2").astype(word).view(dtype))  # denormals


@each_variant
def test_noise_grows_by_at_most_64_bytes(codec, simd):
    for dtype in "u1", "i2", ">f4", "f8", "M8[ns]":
        for shape in [(), (3,), (50000,), (130, 129, 2, 3)]:
            x = noise(shape, dtype)
            assert len(round_trip(codec, x)) <= x.nbytes + 64


@each_codec
@given(
    x=hnp.arrays(st.sampled_from(NUMBERS), hnp.array_shapes(min_dims=0, max_dims=3, max_side=40))
)
@pytest.mark.slow
def test_any_array(codec, x, simd):
    round_trip(codec, x)


@each_codec
def test_real_recordings(codec, corpus, simd):
    for x, _ in corpus_arrays(corpus):
        round_trip(codec, x)


@each_variant
def test_encoding_is_the_same_on_every_path(codec, simd):
    for dtype in "i2", "i4", "f4", "f8":
        x = signal((300, 90), dtype)
        frame = codec.encode(x)
        dascodecs.core.native.use_simd_path("scalar")
        assert codec.encode(x) == frame
        dascodecs.core.native.use_simd_path(simd)


@each_codec
def test_any_truncation_or_flipped_bit_is_named(codec, simd):
    for dtype in "i2", "f4":
        frame = codec.encode(signal((20, 18), dtype))
        for length in range(len(frame)):
            with pytest.raises(dascodecs.TruncatedFrameError):
                codec.decode(frame[:length])
        for bit in range(8 * len(frame)):
            damaged = bytearray(frame)
            damaged[bit // 8] ^= 1 << bit % 8
            with pytest.raises(dascodecs.CorruptFrameError):
                codec.decode(damaged)


@each_variant
def test_damage_behind_a_valid_checksum_is_survived(codec, simd):
    rng = np.random.default_rng(0)
    for dtype in "i2", "i8", "f4":
        x = signal((50, 40), dtype)
        x[7, 7] = 30000
        frame = codec.encode(x)
        for length in rng.integers(16, len(frame), 20):
            with pytest.raises(dascodecs.CorruptFrameError):
                dascodecs.decode(reseal(frame[:length]))
        with pytest.raises(dascodecs.CorruptFrameError):
            dascodecs.decode(reseal(frame + b"\0"))
        for _ in range(200):
            damaged = bytearray(frame)
            damaged[rng.integers(4, rng.choice([80, len(frame)]).clip(max=len(frame)))] ^= (
                rng.integers(1, 256)
            )
            with contextlib.suppress(dascodecs.DascodecsError):
                assert dascodecs.decode(reseal(damaged), max_bytes=1 << 20).nbytes <= 1 << 20


@each_codec
@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_out(codec, dtype, simd):
    x = signal((60, 50), dtype)
    for source in x, np.asfortranarray(x):
        frame = codec.encode(source)
        for out in np.empty_like(x), np.empty_like(x, order="F"), np.empty((60, 99), dtype)[:, ::2]:
            assert codec.decode(frame, out=out) is out
            assert_same(out, x)
        buffer = bytearray(x.nbytes)
        assert_same(codec.decode(frame, out=buffer), x)
        assert buffer == source.tobytes("A")
    for size in 0, x.nbytes - 1, x.nbytes + 1:
        with pytest.raises(dascodecs.OutputBufferError, match=f"holds {size} bytes"):
            codec.decode(frame, out=bytearray(size))
    with pytest.raises(dascodecs.OutputBufferError, match="writable"):
        codec.decode(frame, out=bytes(x.nbytes))


@each_codec
def test_threads_share_a_codec(codec, simd):
    arrays = [signal((300, 100 + i), "i2" if i % 2 else "f4", seed=i) for i in range(32)]
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda x: codec.decode(codec.encode(x)), arrays)
    for result, x in zip(results, arrays, strict=True):
        assert_same(result, x)


@each_variant
def test_config_pickle_and_equality(codec):
    config = json.loads(json.dumps(codec.get_config()))
    assert config["id"] == f"dascodecs.{type(codec).__name__}"
    for copy in numcodecs.get_codec(config), pickle.loads(pickle.dumps(codec)):
        assert copy == codec and hash(copy) == hash(codec)
    assert eval(repr(codec), vars(dascodecs).copy()) == codec
    assert sum(other == codec for other in VARIANTS) == 1


@each_codec
def test_what_cannot_be_kept_is_refused(codec):
    with pytest.raises(TypeError, match="no fixed size"):
        codec.encode(np.array(["a", None], object))
    with pytest.raises(TypeError, match="mask"):
        codec.encode(np.ma.array([1, 2], mask=[True, False]))
    with pytest.raises(dascodecs.LimitError, match="4 GiB"):
        codec.encode(np.broadcast_to(np.int16(0), (2**31 + 1,)))
