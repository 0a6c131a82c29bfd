import io
import zlib

import numcodecs
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dascodecs
from dascodecs.codecs.compressors import COMPRESSORS
from tests.common import (
    build_frame,
    corpus_arrays,
    frame_size,
    gains,
    geometric_mean,
    noise,
    payload_of,
    round_trip,
    signal,
)


def streams(x):
    return x.reshape(-1).view("u1").reshape(-1, x.itemsize).T.tobytes()


def piece(data):
    return len(data).to_bytes(4, "little") + data


@pytest.mark.parametrize("dtype", ["<f2", "<f4", "<f8"])
def test_without_a_compressor_the_payload_is_parquets(dtype, simd):
    x = signal(1003, dtype)
    payload = payload_of(round_trip(dascodecs.ByteStreamSplit(None), x), x)
    assert payload == streams(x)
    file = io.BytesIO()
    options = {"compression": "none", "use_dictionary": False, "use_byte_stream_split": True}
    pq.write_table(pa.table({"x": x}), file, **options)
    assert payload in file.getvalue()


def test_published(simd):
    x = signal((50, 40), "<f4")
    expected = bytes([0, 0]) + piece(numcodecs.Zstd(1).encode(streams(x)))
    assert payload_of(round_trip(dascodecs.ByteStreamSplit.published(), x), x) == expected


@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize("name", COMPRESSORS)
def test_each_compressor(name, adaptive):
    x = signal((200, 100), "f4") + 1000
    codec = dascodecs.ByteStreamSplit({"id": name}, adaptive)
    assert frame_size(codec, x) < 0.85 * x.nbytes
    assert dascodecs.ByteStreamSplit(numcodecs.get_codec({"id": name}), adaptive) == codec


@pytest.mark.parametrize(
    "compressor",
    [
        {"id": "pickle"},
        numcodecs.Pickle(),
        "json2",
        {"level": 1},
        7,
        {"id": "lzma", "format": 3, "filters": [{"id": 33}]},
    ],
)
def test_only_general_compressors_are_taken(compressor):
    with pytest.raises(ValueError, match="compressor"):
        dascodecs.ByteStreamSplit(compressor)


def test_a_frame_can_name_no_other_codec():
    with pytest.raises(dascodecs.TooNewError, match="compressor 7"):
        dascodecs.decode(
            build_frame(3, "<f4", (100,), bytes([len(COMPRESSORS), 0]) + piece(b"pickle"))
        )


@pytest.mark.parametrize("length", [399, 401, 10**7])
@pytest.mark.parametrize("name", COMPRESSORS)
def test_a_stream_of_the_wrong_length_is_refused(name, length):
    data = bytes(numcodecs.get_codec({"id": name}).encode(bytes(length)))[:399]
    frame = build_frame(3, "<f4", (100,), bytes([COMPRESSORS.index(name), 0]) + piece(data))
    with pytest.raises(dascodecs.CorruptFrameError, match=name):
        dascodecs.decode(frame)


def test_a_compressors_error_reaches_the_caller():
    with pytest.raises(zlib.error):
        dascodecs.ByteStreamSplit({"id": "zlib", "level": 99}).encode(signal(5000, "f4"))


def test_noise_is_not_given_to_the_compressor(monkeypatch):
    given, encode = [], numcodecs.Zlib.encode
    monkeypatch.setattr(
        numcodecs.Zlib, "encode", lambda self, data: given.append(len(data)) or encode(self, data)
    )
    x = (noise(400_000, "u4") >> 8).view("f4")
    assert frame_size(dascodecs.ByteStreamSplit("zlib"), x) < 0.76 * x.nbytes
    assert sum(given) < x.nbytes / 50


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_differences_follow_the_smooth_axis(axis):
    rng = np.random.default_rng(0)
    shape = [1 if i == axis else 48 for i in range(3)]
    top = rng.integers(0, 2**15, shape) + rng.integers(0, 2, (48, 48, 48)).cumsum(axis)
    x = (top.astype("u4") << 16 | noise(top.shape, "u2")).view("f4")
    assert frame_size(dascodecs.ByteStreamSplit(), x) < 0.6 * x.nbytes


@pytest.mark.parametrize("values", [2, 4, 9, 18, 100])
def test_short_codes_with_escapes(values, simd):
    rng = np.random.default_rng(values)
    for length in range(3000, 3037):
        x = rng.geometric(3 / (values + 3), length).astype("u1") * 37
        assert frame_size(dascodecs.ByteStreamSplit(), x) < length


def test_several_blocks():
    x = signal((2100, 1000), "f2")
    for codec in dascodecs.ByteStreamSplit(), dascodecs.ByteStreamSplit.published():
        assert frame_size(codec, x) < x.nbytes


def test_size_on_real_recordings(corpus):
    gain = gains(
        dascodecs.ByteStreamSplit(), corpus_arrays(corpus, "das-float", "field"), "parquet_bss"
    )
    assert geometric_mean(gain) >= 1.06 and gain.min() >= 1
