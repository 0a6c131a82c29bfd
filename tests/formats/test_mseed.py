"""miniSEED: samples at their true times, nothing filled in, and records byte for byte."""

import struct
import sys

import numpy as np
import pytest
from numcodecs import Zstd

import dascodecs
from dascodecs.errors import SourceError
from tests.common import assert_same, noise, signal
from tests.formats.binary_files import (
    mseed,
    mseed_records,
    scanned,
    stored_bytes,
    times_of,
    values_of,
    write,
)
from tests.formats.vendors import NOON, SECOND
from tests.jobs.helpers import assert_restores, read_data, read_manifest, read_times

STEP = SECOND // 100
# Loud and quiet by turns, so that every kind of Steim word occurs.
DATA = noise((6000, 3), "i4") >> np.repeat([*range(4, 32, 2), 31], 400)[:, None]
DATA = DATA.astype("i4")
TIMES = NOON + np.arange(6000) * STEP


def joined(raw, *channels):
    return write(raw / "a.mseed", b"".join(record for some in channels for record in some))


def part(station, rows, shift=0, **options):
    start = NOON + (rows.start or 0) * STEP + shift
    return mseed_records(DATA[rows, station], station, start, **options)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("encoding", "dtype"), [(1, "i4"), (3, "i4"), (4, "f4"), (5, "f8"), (10, "i4"), (11, "i4")]
)
def test_records_come_back_without_the_library(raw, out, version, encoding, dtype, monkeypatch):
    data = (DATA >> 13 if encoding == 1 else DATA).astype(dtype)
    path = mseed(raw / "a.mseed", data, version=version, encoding=encoding, length=4096)
    dascodecs.repack(raw, out)
    monkeypatch.setitem(sys.modules, "pymseed", None)
    assert_same(read_data(out), data)
    assert_same(read_times(out), TIMES)
    assert read_manifest(out).files[0].kept.size < 0.04 * path.stat().st_size
    assert_restores(out, raw)
    with pytest.raises(SourceError, match=r"needs pymseed; install dascodecs\[das\]"):
        scanned(path)


def test_store_is_smaller_than_zstd(raw, out):
    path = mseed(raw / "a.mseed", signal((20000, 12)).astype("i4"))
    dascodecs.repack(raw, out)
    assert stored_bytes(out) < len(Zstd(3).encode(path.read_bytes()))


def test_a_gap_off_the_grid_in_records_that_take_turns(raw, out):
    shift = 3 * SECOND + 4321000
    halves = [part(i, np.s_[:2500]) + part(i, np.s_[2500:], shift) for i in (2, 0, 1)]
    turns = sorted((n, i, record) for i, some in enumerate(halves) for n, record in enumerate(some))
    joined(raw, [record for _, _, record in turns])
    dascodecs.repack(raw, out)
    assert_same(read_data(out), DATA)
    assert_same(read_times(out), TIMES + (np.arange(6000) >= 2500) * shift)
    (found,) = read_manifest(out).files[0].arrays[0].timing.breaks
    assert (found.kind, found.row, found.nanoseconds) == ("gap", 2500, shift)
    assert_restores(out, raw)


def test_jitter_and_overlap_are_not_evened_out(raw):
    records = part(0, np.s_[:1000]), part(0, np.s_[1000:2000], 300000), part(0, np.s_[1500:3000])
    (array,) = scanned(joined(raw, *records)).arrays
    assert_same(values_of(array)[:, 0], np.r_[DATA[:2000, 0], DATA[1500:3000, 0]])
    assert_same(times_of(array), np.r_[TIMES[:1000], TIMES[1000:2000] + 300000, TIMES[1500:3000]])
    assert sorted(found.kind for found in array.timing.breaks) == ["jitter", "overlap"]
    assert array.timing.disorder == 499 * STEP + 300000


def test_records_out_of_order(raw):
    (array,) = scanned(joined(raw, part(0, np.s_[:])[::-1], part(1, np.s_[:]))).arrays
    assert_same(values_of(array), DATA[:, :2].copy())
    assert_same(times_of(array), TIMES)


def test_a_gap_in_one_channel_is_not_filled(raw, out):
    joined(raw, part(0, np.s_[:]), part(1, np.s_[:2000]), part(1, np.s_[3000:]), part(2, np.s_[:]))
    dascodecs.repack(raw, out)
    common = np.r_[:2000, 3000:6000]
    assert_same(read_data(out), DATA[common])
    assert_same(read_times(out), TIMES[common])
    rest = dascodecs.open_archive(out, group="array_1")
    assert_same(rest["data"].values, DATA[2000:3000, ::2].copy())
    assert_same(rest["time"].values.astype("i8"), TIMES[2000:3000])
    assert rest.attrs["channel_names"] == ["FDSN:XX_0__H_S_F", "FDSN:XX_2__H_S_F"]
    assert_restores(out, raw)


def test_ragged_ends_are_named(raw, out):
    joined(raw, part(0, np.s_[7:]), part(1, np.s_[:5990]))
    assert any("kept for restore" in note for note in dascodecs.repack(raw, out).notes)
    assert_same(read_data(out), DATA[7:5990, :2].copy())
    assert_same(read_times(out), TIMES[7:5990])
    assert_restores(out, raw)


@pytest.mark.parametrize("options", [{"shift": STEP * 3 // 10}, {"rate": 50.0}])
def test_channels_sampled_at_other_times_share_no_row(raw, options):
    first, second = scanned(joined(raw, part(0, np.s_[:]), part(1, np.s_[:5000], **options))).arrays
    assert_same(times_of(first), TIMES)
    step = round(SECOND / options.get("rate", 100))
    assert_same(times_of(second), NOON + options.get("shift", 0) + np.arange(5000) * step)


def test_stamps_that_nearly_agree_are_noted(raw):
    source = scanned(joined(raw, part(0, np.s_[:]), part(1, np.s_[:], 40000)))
    assert source.arrays[0].channels == 2
    assert "disagree" in str(source.notes[0])


def test_station_9_comes_before_station_10(raw):
    path = joined(raw, *(mseed_records(DATA[:50, i], 10 - i) for i in range(2)))
    assert_same(values_of(scanned(path).arrays[0]), DATA[:50, 1::-1].copy())


@pytest.mark.parametrize(("other", "noted"), [(b"000007", False), (b"000001V 010", True)])
def test_records_that_hold_no_data(raw, out, other, noted, monkeypatch):
    monkeypatch.setattr("dascodecs.formats.mseed.records._SLAB_BYTES", 1500)
    records, other = part(0, np.s_[:]), [other.ljust(512)]
    joined(raw, other, records[:2], other, records[2:], other)
    assert any("no data record" in note for note in dascodecs.repack(raw, out).notes) == noted
    assert_same(read_data(out), DATA[:, :1].copy())
    assert_restores(out, raw)


def test_cut_short_or_damaged(raw, out):
    records = part(0, np.s_[:])
    path = write(raw / "a.mseed", b"".join(records)[:-100])
    rows = 6000 - struct.unpack_from(">H", records[-1], 30)[0]
    assert "cut short" in dascodecs.repack(raw, out).notes[0]
    assert_same(read_data(out)[:, 0], DATA[:rows, 0].copy())
    assert_restores(out, raw)

    first, second = part(0, np.s_[:200], version=3)[:2]
    joined(raw, [first, second[:-1] + bytes([second[-1] ^ 1])])
    with pytest.raises(SourceError, match=f"refuses its record at byte {len(first)}.*CRC"):
        scanned(path)
    joined(raw, [records[0][:103] + bytes([records[0][103] ^ 1]) + records[0][104:]])
    with pytest.raises(SourceError, match="record at byte 0 are damaged"):
        values_of(scanned(path).arrays[0])


def steim2(record):
    """The samples of a big-endian record of version 2, by the SEED manual."""
    count, begin = struct.unpack_from(">H", record, 30)[0], struct.unpack_from(">H", record, 44)[0]
    packings = {1: [(4, 8)] * 4, 2: [None, (1, 30), (2, 15), (3, 10)], 3: [(5, 6), (6, 5), (7, 4)]}
    differences = []
    for frame in struct.iter_unpack(">16I", record[begin:]):
        for i, word in enumerate(frame):
            if code := frame[0] >> 30 - 2 * i & 3:
                many, bits = packings[code][word >> 30]
                fields = (word >> bits * k & (1 << bits) - 1 for k in reversed(range(many)))
                differences += [field - (field >> bits - 1 << bits) for field in fields]
    return np.cumsum([struct.unpack_from(">i", record, begin + 4)[0], *differences[1:count]])


def test_the_real_file(corpus, raw, out):
    """DASCore does not read miniSEED."""
    content = (corpus / "other/etna_9n_3chan_10s.mseed").read_bytes()
    samples, times = {}, {}
    for record in (content[at : at + 4096] for at in range(0, len(content), 4096)):
        year, day, hour, minute, second, tenths, count, rate = struct.unpack_from(
            ">HHBBBxHHh", record, 20
        )
        seconds = (((day - 1) * 24 + hour) * 60 + minute) * 60 + second
        start = np.datetime64(str(year), "ns").astype("i8") + seconds * SECOND + tenths * 10**5
        samples.setdefault(record[8:13], []).extend(steim2(record))
        times.setdefault(record[8:13], []).extend(start + np.arange(count) * SECOND // rate)
    rows = min(map(len, samples.values()))
    assert len(set(map(len, samples.values()))) == 3

    write(raw / "etna.mseed", content)
    assert any("kept for restore" in note for note in dascodecs.repack(raw, out).notes)
    assert read_data(out).T.tolist() == [samples[station][:rows] for station in sorted(samples)]
    assert all(read_times(out).tolist() == own[:rows] for own in times.values())
    assert stored_bytes(out) < len(Zstd(3).encode(content)) + 4096
    assert_restores(out, raw)
