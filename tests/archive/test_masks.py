"""Masking is undone exactly, whatever the bytes and the samples; and its format is frozen."""

import hashlib
import struct

import numpy as np
import pytest

from dascodecs.archive.kept import masks
from dascodecs.archive.kept.runs import Coding, Run, to_table
from tests.common import assert_same, noise

INT32 = [np.dtype("i4")]


def through(content, runs, samples, undo=False):
    table, content = to_table(runs), np.array(content)
    masks.check(table, len(content), [samples.dtype])
    for start, stop, found in masks.windows(table, len(content)):
        masks.apply(content[start:stop], start, found, lambda _, box: samples[box], undo)
    return content


def bytes_from(text, count):
    return np.frombuffer(hashlib.shake_128(text).digest(count), "u1")


def mixed_runs(coding, big_endian):
    if coding == Coding.IBM:
        return [Run(3, 2, 1600, 240, 0, 0, 0, 1, coding, 4, big_endian)]
    shares = [(0, 0, 300), (9, -1, 40), (20, 17, 380), (5, 0, 1)]
    return [
        Run(1000 * i, 1, 960, 0, 0, row, i % 2, 1, coding, 4, big_endian, skip, count)
        for i, (row, skip, count) in enumerate(shares)
    ]


@pytest.mark.parametrize(
    ("coding", "big_endian", "digest"),
    [
        (Coding.IBM, 0, "d89d7e766a34"),
        (Coding.IBM, 1, "06a2a5930d42"),
        (Coding.STEIM1, 0, "00325db045e6"),
        (Coding.STEIM1, 1, "67b6142b722b"),
        (Coding.STEIM2, 0, "a3d42f959224"),
        (Coding.STEIM2, 1, "50c9643ef894"),
    ],
)
def test_bytes_that_have_nothing_to_do_with_the_samples(coding, big_endian, digest):
    """The digests stand for stored data: if one changes, old stores cannot be restored."""
    content, words = bytes_from(b"file", 4000), bytes_from(b"samples", 3200).view("<i4")
    samples = (
        words.view("<f4") if coding == Coding.IBM else words >> np.arange(800, dtype="i4") // 25
    )
    runs, samples = mixed_runs(coding, big_endian), samples.reshape(400, 2)
    masked = through(content, runs, samples)
    assert_same(through(masked, runs, samples, undo=True), content)
    assert hashlib.sha256(masked).hexdigest()[:12] == digest


@pytest.mark.parametrize("order", "<>")
def test_a_steim_1_frame_leaves_nothing(order):
    samples = np.cumsum([100, 1, -2, 3, -4, 300, -301, 70000], dtype="i4").reshape(-1, 1)
    codes = 1 << 24 | 2 << 22 | 3 << 20
    frame = struct.pack(order + "I2i4b2hi40x", codes, 101, 70097, 1, -2, 3, -4, 300, -301, 70000)
    run = Run(0, 1, 64, 0, 0, 0, 0, 1, Coding.STEIM1, 4, int(order == ">"), -1, 8)
    assert not through(np.frombuffer(frame, "u1"), [run], samples).any()


def test_an_unnormalised_ibm_float_leaves_only_its_exponent():
    words = np.array([0x42640000, 0x43064000, 0xC6000064, 0x80000000], ">u4")
    samples = np.array([[100], [100], [-100], [-0.0]], "f4")
    run = Run(0, 1, 16, 0, 0, 0, 0, 1, Coding.IBM, 4, 1)
    assert through(words.view("u1"), [run], samples).view(">u4").tolist() == [
        0,
        1 << 24,
        4 << 24,
        0,
    ]


@pytest.mark.parametrize("channel_first", [0, 1])
@pytest.mark.parametrize("window", [7, 16, 50, 101])
def test_only_words_that_straddle_windows_remain(monkeypatch, window, channel_first):
    monkeypatch.setattr(masks, "WINDOW_BYTES", window)
    lines, content = noise((9, 6), ">i4") | 0x01010101, np.zeros(9 * 29 + 1, "u1")
    content[1:].reshape(9, 29)[:, :24] = lines.astype(">i4").view("u1")
    samples = (lines.T if channel_first else lines).astype("i4")
    runs = [Run(1, 9, 24, 5, 0, 0, 0, channel_first, Coding.SIGNED, 4, 1)]
    masked = through(content, runs, samples)
    starts = (1 + 29 * np.arange(9)[:, None] + 4 * np.arange(6)).ravel()
    assert np.count_nonzero(masked) == 4 * np.count_nonzero(starts % window > window - 4)
    assert_same(through(masked, runs, samples, undo=True), content)


@pytest.mark.parametrize(
    "changes",
    [
        {"offset": -1},
        {"offset": 1000},
        {"lines": 1 << 40},
        {"width": 100},
        {"owner": 1},
        {"coding": 7},
        {"coding": Coding.IEEE, "word": 1},
        {"coding": Coding.COMPLEX, "word": 8},
        {"skip": -2},
        {"skip": 1 << 40},
        {"samples": 1 << 40},
    ],
    ids=str,
)
def test_a_run_cannot_claim_too_much(changes):
    run = Run(0, 1, 640, 0, 0, 0, 0, 1, Coding.STEIM2, 4, 1, 0, 50)
    masks.check(to_table([run]), 1024, INT32)
    for runs in [run._replace(**changes)], [run, run]:
        with pytest.raises(ValueError, match="byte"):
            masks.check(to_table(runs), 1024, INT32)
