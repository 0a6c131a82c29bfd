import numpy as np
import pytest

import dascodecs
from tests.common import corpus_arrays, frame_size, packed, payload_of, round_trip, signal


def interleaved(fields):
    """(value, width) fields, dealt to eight lanes whose words lie in the order they are needed."""
    bits = ["".join(f"{v:0{w}b}"[::-1][:w] for v, w in fields[lane::8]) for lane in range(8)]
    held = [len(lane) % 32 for lane in bits]
    words = [int("1" + lane[:n][::-1], 2) for lane, n in zip(bits, held, strict=True)]
    used = [0] * 8
    for i, (_, width) in enumerate(fields):
        used[i % 8] += width
        if used[i % 8] > held[i % 8]:
            words.append(int(bits[i % 8][held[i % 8] :][:32][::-1], 2))
            held[i % 8] += 32
    return np.array(words, "<u4").tobytes()


@pytest.mark.parametrize(("dtype", "count_bits"), [("<f4", 5), ("<f8", 6)])
def test_published(dtype, count_bits, simd):
    x = (280 + np.sin(np.arange(7 * 43) / 300)).astype(dtype).reshape(7, 43)
    x[3, 5:9], x[5, 20] = x[3, 4], -1
    words = x.ravel().view(f"<u{x.itemsize}")
    xors = [int(v) for v in words[1:] ^ words[:-1]]
    widths = [max(v.bit_length(), 1) for v in xors]
    counts = [8 * x.itemsize - w for w in widths] + [0] * (-len(widths) % 16)
    fields = list(zip(xors, widths, strict=True))
    if dtype == "<f8":
        fields = [
            f for v, w in fields for f in ((v % 2**32, min(w, 32)), (v >> 32, max(w - 32, 0)))
        ]
    expected = b"\1" + words[0].tobytes() + packed(counts, count_bits) + interleaved(fields)
    assert payload_of(round_trip(dascodecs.XORLeadingZero.published(), x), x) == expected


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("best", [0, 1, 2])
def test_the_axis_is_chosen_or_given(best, dtype, order, simd):
    shape = [1 if axis == best else 30 for axis in range(3)]
    x = np.random.default_rng(0).uniform(1, 2, shape) + signal((30, 30, 30), "f8") * 1e-7
    x = np.asarray(x, dtype, order=order)
    sizes = [frame_size(dascodecs.XORLeadingZero(axis), x) for axis in range(3)]
    assert np.argmin(sizes) == best
    assert frame_size(dascodecs.XORLeadingZero(), x) == sizes[best]
    assert frame_size(dascodecs.XORLeadingZero(best - 3), x) == sizes[best]
    assert frame_size(dascodecs.XORLeadingZero(5), x) == sizes[best]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_neighbours_nearer_than_a_vector(dtype, simd):
    for cols in range(1, 12):
        x = (1000 + signal((1500, cols), "f8") * 1e-3).astype(dtype)
        assert frame_size(dascodecs.XORLeadingZero(axis=0), x) < 0.9 * x.nbytes


@pytest.mark.parametrize("axis", ["0", 1.5, True, 64])
def test_a_bad_axis_is_named(axis):
    with pytest.raises(ValueError, match="axis"):
        dascodecs.XORLeadingZero(axis)


def method_size(x, axis):
    words = np.moveaxis(x.view(f"u{x.itemsize}"), axis, -1).ravel()
    lengths = np.frexp((words[1:] ^ words[:-1]).astype("f8"))[1].clip(1)
    return (lengths + np.log2(8 * x.itemsize)).sum() / 8


def test_size_on_real_recordings(corpus):
    for x, peers in corpus_arrays(corpus, "field"):
        size = len(dascodecs.XORLeadingZero().encode(x))
        assert size <= 1.01 * min(method_size(x, axis) for axis in range(x.ndim))
        assert peers["array"] != "field/cesm" or x.nbytes / size >= 1.68
