"""SEG-Y files, sound and odd."""

import struct

import numpy as np
import pytest
import segyio

import dascodecs
from dascodecs.errors import SourceError
from tests.common import assert_same, noise, signal
from tests.formats.binary_files import (
    SEGY_WORDS,
    from_ibm,
    ibm_segy,
    scanned,
    segy,
    segy_header,
    segy_traces,
    stored_bytes,
    times_of,
    to_ibm,
    values_of,
    write,
)
from tests.formats.vendors import NOON, SECOND
from tests.jobs.helpers import assert_restores, read_data, read_manifest, read_times

DATA = signal((100, 5), "f4")
TIMES = NOON + np.arange(100) * SECOND // 100


def read(path, data=DATA):
    source = scanned(path)
    assert_same(values_of(source.arrays[0]), np.ascontiguousarray(data))
    return source.arrays[0], " | ".join(map(str, source.notes))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", range(2, 17))
def test_every_sample_format(raw, out, code, order):
    if code in (13, 14):
        write(raw / "a.sgy", segy_header(100, code, order) + segy_traces(DATA))
        with pytest.raises(SourceError, match="name no sample format"):
            dascodecs.repack(raw, out)
        return
    data = noise((2000, 4), {7: "i4", 15: "u4"}.get(code) or SEGY_WORDS[code])
    data = data >> 8 if code in (7, 15) else data
    segy(raw / "a.sgy", data, code, order)
    notes = dascodecs.repack(raw, out).notes
    assert_same(read_data(out), data)
    assert any("gain" in note for note in notes) == (code == 4)
    assert read_manifest(out).files[0].kept.size < 700
    assert_restores(out, raw)


@pytest.mark.parametrize("order", "<>")
def test_any_bits_of_an_ibm_float_come_back(raw, out, order):
    words = noise((3000, 3), "u4").copy()
    words[:6, 0] = 0, 0x80000000, 0x40000000, 0x46000001, 0x7FFFFFFF, 0x00000001
    words[:, 1] = words[:, 1] & 0x87000FFF | 0x40000000  # unnormalised
    segy(raw / "a.sgy", words, 1, order)
    assert any("beyond the range of float32" in note for note in dascodecs.repack(raw, out).notes)
    with np.errstate(over="ignore"):
        assert_same(read_data(out), np.vectorize(from_ibm)(words.astype(object)).astype("f4"))
    assert_restores(out, raw)


def test_ibm_floats_are_nearly_as_small_as_ieee(tmp_path):
    data = signal((4000, 30)).astype("f4") * np.float32(2.0**-30)
    data[:, 3] = 0
    sizes = []
    for name, words, code in ("ibm", to_ibm(data), 1), ("ieee", data, 5):
        path, store = segy(tmp_path / name / "a.sgy", words, code), tmp_path / f"{name}.zarr"
        assert not any("IBM" in note for note in dascodecs.repack(path, store).notes)
        assert_same(read_data(store), data)
        sizes.append(stored_bytes(store))
    assert sizes[0] < 1.01 * sizes[1]


def test_ibm_floats_agree_with_segyio(raw):
    path = ibm_segy(raw / "a.sgy", DATA.copy())
    with segyio.open(path, ignore_geometry=True) as file:
        read(path, file.trace.raw[:].T)


@pytest.mark.parametrize("revision", [b"\0\0", b"\0\1", b"\0\x64", b"\2\1", b"\0\x10", b"\xff7"])
def test_odd_revisions_and_rubbish_in_unassigned_bytes(raw, revision):
    fields = {3501: ("2s", revision), 3505: ("h", 7), 3507: ("I", 9), 3269: ("I", 77)}
    array, _ = read(segy(raw / "a.sgy", DATA, of_file=fields))
    assert_same(times_of(array), TIMES)


@pytest.mark.parametrize(
    ("rows", "fields"),
    [(60000, {}), (70000, {3213: ("H", 2)}), (131072, {3501: ("B", 2), 3269: ("I", 131072)})],
)
def test_long_traces(raw, rows, fields):
    data = signal((rows, 2))
    read(segy(raw / "a.sgy", data, 3, of_file=fields), data)


@pytest.mark.parametrize(
    ("of_file", "of_traces"),
    [
        ({3221: ("H", 0)}, {}),
        ({}, {115: ("H", 0)}),
        ({3221: ("H", 260)}, {}),
        ({}, {115: ("H", 7)}),
    ],
)
def test_length_that_one_header_gets_wrong(raw, of_file, of_traces):
    read(segy(raw / "a.sgy", DATA, of_file=of_file, of_traces=of_traces))


@pytest.mark.parametrize(
    ("of_file", "of_traces", "step", "disagree"),
    [
        ({3217: ("H", 0)}, {}, 10**7, False),
        ({}, {117: ("H", 0)}, 10**7, False),
        ({}, {117: ("H", 40000)}, 4 * 10**7, True),
        ({3501: ("B", 2), 3273: ("d", 62.5)}, {117: ("H", 62)}, 62500, False),
    ],
)
def test_interval_in_either_header(raw, of_file, of_traces, step, disagree):
    array, notes = read(segy(raw / "a.sgy", DATA, of_file=of_file, of_traces=of_traces))
    assert_same(times_of(array), NOON + np.arange(100) * step)
    assert ("disagree" in notes) == disagree


@pytest.mark.parametrize(
    ("fields", "shift", "note"),
    [
        ({109: ("h", -250)}, -250 * 10**6, ""),
        ({109: ("h", 1234), 215: ("h", -1000)}, 1234000, ""),
        ({109: ("h", 3), 215: ("h", 10)}, 30 * 10**6, ""),
        ({157: ("5h", 24, 122, 12, 0, 0)}, 0, "two digits"),
        ({167: ("h", 1)}, 0, "local time"),
    ],
)
def test_start(raw, fields, shift, note):
    array, notes = read(segy(raw / "a.sgy", DATA, of_traces=fields))
    assert_same(times_of(array), TIMES + shift)
    assert note in notes


@pytest.mark.parametrize("date", [(0, 0, 0, 0, 0), (2024, 0, 0, 0, 0), (2024, 122, 99, 0, 0)])
def test_no_date(raw, out, date):
    array, notes = read(segy(raw / "a.sgy", DATA, of_traces={157: ("5h", *date)}))
    assert array.times is None
    assert "give sample_rate=100 and start_time" in notes
    dascodecs.repack(raw, out, sample_rate=100, start_time="2024-05-01T12:00")
    assert_same(read_times(out), TIMES)


@pytest.mark.parametrize("count", [2, -1])
def test_revision_2_with_all_its_extensions(raw, out, count):
    fields = {3501: ("B", 2), 3505: ("h", count), 3507: ("I", 1), 3529: ("i", 1)}
    text = b" " * 3200 + b"((SEG: EndText))".ljust(3200)
    extension = bytes(136) + struct.pack(">Iid", 100, 5, 0.5) + bytes(80) + b"SEG00001"
    traces = segy_traces(DATA, fields={117: ("H", 0)}, extension=extension)
    path = write(raw / "a.sgy", segy_header(100, fields=fields) + text + traces + b" " * 3200)
    assert_same(times_of(read(path)[0]), NOON + 5 + 500 * np.arange(100))
    dascodecs.repack(raw, out)
    assert_restores(out, raw)


def test_gathers_that_follow_one_another_are_joined(raw, out):
    gathers = (segy_traces(DATA + s, fields={165: ("h", s)}) for s in (0, 1, 5))
    write(raw / "a.sgy", segy_header(100) + b"".join(gathers))
    dascodecs.repack(raw, out)
    assert_same(read_data(out), np.concatenate([DATA + s for s in (0, 1, 5)]))
    assert_same(read_times(out), np.concatenate([TIMES + s * SECOND for s in (0, 1, 5)]))
    assert_restores(out, raw)


def test_traces_that_begin_at_different_times_get_none(raw):
    traces = (segy_traces(DATA[:, i : i + 1], fields={109: ("h", 10 * i)}) for i in range(5))
    array, notes = read(write(raw / "a.sgy", segy_header(100) + b"".join(traces)))
    assert array.times is None
    assert "different times" in notes


def test_traces_of_two_lengths(raw, out):
    parts = DATA[:, :2], DATA[:60, 2:], DATA[:, 2:]
    write(raw / "a.sgy", segy_header(100) + b"".join(map(segy_traces, parts)))
    dascodecs.repack(raw, out)
    assert_same(read_data(out), DATA)
    assert_same(read_data(out, group="array_1"), DATA[:60, 2:].copy())
    assert_restores(out, raw)


@pytest.mark.parametrize("lost", [1, 400, 500])
def test_cut_short(raw, out, lost):
    path = segy(raw / "a.sgy", DATA)
    assert "cut short" in read(write(path, path.read_bytes()[:-lost]), DATA[:, :4])[1]
    dascodecs.repack(raw, out)
    assert_restores(out, raw)


def test_known_by_its_content(raw):
    read(segy(raw / "shot.dat", DATA))


def test_the_real_file(corpus, out):
    path = corpus / "other/small_channel_patch.sgy"
    content = path.read_bytes()
    interval, _, rows, _, code = struct.unpack_from(">5H", content, 3216)
    starts = range(3600, len(content), 240 + 4 * rows)
    traces = [struct.unpack_from(f">{rows}I", content, at + 240) for at in starts]
    year, day, *time_of_day = struct.unpack_from(">5h", content, 3600 + 156)
    assert (code, time_of_day) == (1, [0, 0, 0])
    start = np.datetime64(str(year), "ns") + np.timedelta64(day - 1, "D")

    # DASCore gives the same.
    dascodecs.repack(path, out)
    ds = dascodecs.open_archive(out)
    assert ds["data"].values.T.tolist() == [list(map(from_ibm, trace)) for trace in traces]
    assert_same(ds["time"].values, start + np.arange(rows) * np.timedelta64(interval, "us"))
    assert ds["distance"].values.tolist() == list(range(len(traces)))
    assert dascodecs.verify(out).problems == []
