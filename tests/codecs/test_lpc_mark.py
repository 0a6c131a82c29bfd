from collections import Counter

import numpy as np
import pytest

import dascodecs
from tests.common import (
    corpus_arrays,
    frame_size,
    gains,
    geometric_mean,
    noise,
    packed,
    payload_of,
    round_trip,
    signal,
    zigzag,
)


class Bits:
    """Reads exponential-Golomb codes."""

    def __init__(self, data):
        self.value, self.used = int.from_bytes(data, "little"), 0

    def take(self, count):
        self.used += count
        return self.value >> (self.used - count) & (1 << count) - 1

    def golomb(self, k):
        length = k
        while not self.take(1):
            length += 1
        return self.take(length) + (1 << length) - (1 << k)


def signed(code):
    return code >> 1 ^ -(code & 1)


def single_filter(data):
    """The taps of a list that holds one filter, and the bytes after it."""
    bits = Bits(data)
    assert signed(bits.golomb(0)) == 1
    order = signed(bits.golomb(1))
    shift, codes = signed(bits.golomb(0)) if order else 0, [0]
    for _ in range(order):
        codes.append(bits.golomb((codes[-1] >> 2).bit_length()))
    return np.array([signed(code) for code in codes[1:]]) / 2**shift, data[(bits.used + 7) // 8 :]


def mark_coded(codes, width):
    marks, body = [], b""
    for bit in reversed(range(width)):
        words = packed(codes >> bit, 1)
        common, times = Counter(words).most_common(1)[0]
        flags = packed([word == common for word in words], 1)
        marks.append(times > 1 + len(flags))
        others = bytes(word for word in words if word != common)
        body += bytes([common]) + flags + others if marks[-1] else words
    return bytes([width]) + packed(marks, 1) + body


def waveform(n):
    """A resonance that noise keeps ringing."""
    x = np.random.default_rng(0).normal(0, 6, n)
    for t in range(2, n):
        x[t] += 1.8 * x[t - 1] - 0.95 * x[t - 2]
    return np.rint(x).astype("<i2")


@pytest.mark.parametrize("drop", [False, True])
def test_published(drop, simd):
    x = waveform(1000)
    codec = dascodecs.LPCMark(8, False, True) if drop else dascodecs.LPCMark.published()
    payload = payload_of(round_trip(codec, x), x)
    # One column, one slab of 1000 rows, a mark leaf, 16-bit arithmetic along time.
    assert payload[:5] == bytes([1, 0xE8, 7, 4, 2])
    across, rest = single_filter(payload[5:])
    taps, rest = single_filter(rest)
    assert (len(across), len(taps)) == (0, 8)

    past = np.stack([np.concatenate([np.full(i, x[0]), x[:-i]]) for i in range(1, 9)], axis=1)
    residuals = x - np.floor(past @ taps + 0.5)
    residuals[0] = x[0]
    least_squares = x - past @ np.linalg.lstsq(past.astype("f8"), x, rcond=None)[0]
    assert residuals.std() < 1.02 * least_squares.std()
    blocks = [zigzag(residuals[start : start + 128]) for start in range(0, 1000, 128)]
    assert rest == b"".join(
        mark_coded(b, int(b.max()).bit_length() if drop else 16) for b in blocks
    )


@pytest.mark.parametrize("order", range(1, 33))
def test_every_order_survives_any_input(order, simd):
    codec = dascodecs.LPCMark(order)
    for dtype in "i2", "i4":
        limits = np.iinfo(dtype)
        x = (limits.max * np.sin(np.arange(300 * 19) / 400)).astype(dtype).reshape(19, 300).T.copy()
        x[100:104], x[200:230:2], x[201:231:2] = noise((4, 19), dtype), limits.min, limits.max
        x[:, 10:] = 0
        assert frame_size(codec, x) < x.nbytes


def test_each_step_beyond_the_paper_pays():
    x = signal((1000, 64))
    published = frame_size(dascodecs.LPCMark.published(), x)
    dropped = frame_size(dascodecs.LPCMark(8, across_channels=False), x)
    assert frame_size(dascodecs.LPCMark(), x) < 0.95 * dropped and dropped < 0.9 * published


@pytest.mark.parametrize("options", [{"order": 0}, {"order": 33}, {"across_channels": "no"}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        dascodecs.LPCMark(**options)


def test_size_on_real_recordings(corpus):
    gain = gains(dascodecs.LPCMark(), corpus_arrays(corpus, "das-int"), "zigzag_turbopfor")
    assert geometric_mean(gain) >= 1.15 and gain.min() >= 0.95
