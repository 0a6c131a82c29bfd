"""Sintela's protobuf recordings; `test_contract.py` has what they share with other formats."""

import numpy as np
import pytest

import dascodecs
from dascodecs.errors import SourceError
from tests.common import assert_same, signal
from tests.formats.binary_files import scanned
from tests.formats.sintela_files import packet, record
from tests.formats.vendors import NOON, SECOND
from tests.jobs.helpers import assert_restores, write

DATA = signal((4, 3), "f4")


def test_the_real_recording(corpus, raw, out):
    content = (corpus / "other/sintela_protobuf_1.pb").read_bytes()
    write(raw / "a.pb", content)
    assert not dascodecs.repack(raw, out).notes
    # Each record of the time series ends in 8 rows of 200 channels.
    rows = b"".join(record[-6400:] for record in content.split(b"PBUFTS05")[1:])
    store = dascodecs.open_archive(out)
    assert_same(store["data"].values, np.frombuffer(rows, "<f4").reshape(-1, 200))
    times = 1771785052_151221000 + 2_000_000 * np.arange(185 * 8)
    assert store["time"].values.astype("i8").tolist() == times.tolist()
    assert store["distance"].values.tolist() == list(range(0, 2000, 10))
    assert_restores(out, raw)


def test_each_packet_has_its_own_time(raw):
    content = packet(DATA, NOON) + packet(DATA, NOON + SECOND + 7, {10: 1})
    source = scanned(write(raw / "a.pb", content))
    times = source.arrays[0].times.read(slice(3, 6)) - NOON
    assert times.tolist() == [30_000_000, SECOND + 7, SECOND + 10_000_007]
    assert "dropped samples" in str(source.notes[0])


def test_channels_may_begin_before_zero(raw):
    array = scanned(write(raw / "a.pb", packet(DATA, NOON, {4: 0.1, 6: -2}))).arrays[0]
    assert np.frombuffer(array.distances).tolist() == [-0.2, 0, 0.2]


def test_other_records_are_named(raw):
    source = scanned(write(raw / "a.pb", record(b"FFT\0", {}) + packet(DATA, NOON)))
    assert "the records tagged FFT" in str(source.notes[0])


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (record(b"BAND", {}), "only records tagged BAND"),
        (packet(DATA, NOON) + packet(DATA, NOON + SECOND, {11: 4}), "units change"),
        (packet(DATA, NOON) + packet(DATA, 0), "only some of its packets have a date"),
        (packet(DATA, NOON, {2: 4}), "lacks the float32 samples"),
        (b"\x0a\x05other", "no record of Sintela's"),
    ],
    ids=range(5),
)
def test_refusals(raw, content, reason):
    with pytest.raises(SourceError, match=reason):
        scanned(write(raw / "a.pb", content))


def test_no_changed_byte_gives_another_error(raw):
    content = packet(DATA, NOON) + packet(DATA, NOON + SECOND)
    for place in range(len(content)):
        for byte in b"\0", b"\x7f", b"\xff":
            path = write(raw / "a.pb", content[:place] + byte + content[place + 1 :])
            try:
                scanned(path)
            except SourceError as error:
                assert error.path == path
