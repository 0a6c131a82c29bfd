"""TDMS files of every make."""

import struct
from pathlib import Path

import nptdms
import numpy as np
import pytest

import dascodecs
from dascodecs.errors import SourceError
from tests.common import assert_same, noise
from tests.formats.binary_files import scanned, times_of, values_of, write
from tests.formats.tdms_files import (
    BIG_ENDIAN,
    DAQMX,
    DATA,
    FRESH,
    INTERLEAVED,
    METADATA,
    STRING,
    TIME,
    channels,
    daqmx_index,
    segment,
    stamp,
    waveform,
)
from tests.formats.vendors import NOON, SECOND
from tests.jobs.helpers import assert_restores, read_data, read_manifest

COUNTS, FLOATS = noise((3000, 3), "i2"), np.random.default_rng(0).random((3000, 2), "f4")
TIMES = NOON + np.arange(3000) * SECOND // 100


@pytest.fixture
def stored(raw, out):
    """Store a file, and require its arrays, its bytes, and that no sample is kept twice."""

    def run(content, *arrays, spare=0):
        source = scanned(write(raw / "a.tdms", content))
        assert len(source.arrays) == len(arrays)
        dascodecs.repack(raw, out)
        for number, expected in enumerate(arrays):
            group = f"array_{number}" if number else None
            assert_same(read_data(out, group=group), np.ascontiguousarray(expected))
        assert read_manifest(out).files[0].kept.size < 1500 + spare
        assert_restores(out, raw)
        return source

    return run


def rows_of(*columns):
    return np.hstack([np.ascontiguousarray(part).view("u1") for part in columns]).tobytes()


@pytest.mark.parametrize("interleaved", [0, INTERLEAVED])
@pytest.mark.parametrize("orders", [">>", "<>", "><"])
def test_each_segment_has_its_own_byte_order(stored, orders, interleaved):
    content = b""
    for part, order in zip(np.split(COUNTS, 2), orders, strict=True):
        values = (part if interleaved else part.T).astype(order + "i2").tobytes()
        flags = FRESH | interleaved | BIG_ENDIAN * (order == ">")
        content += segment(channels(part, **waveform(NOON + 123456789)), values, flags)
    assert_same(times_of(stored(content, COUNTS).arrays[0]), TIMES + 123456789)


@pytest.mark.parametrize("interleaved", [0, INTERLEAVED])
def test_mixed_types_are_arrays_of_their_own(stored, interleaved):
    parts = COUNTS[:, :1], FLOATS, COUNTS[:, 1:]
    objects = channels(parts[0]) + channels(FLOATS, first=10) + channels(parts[2], first=1)
    values = rows_of(*parts) if interleaved else b"".join(part.T.tobytes() for part in parts)
    stored(segment(objects, values, FRESH | interleaved), COUNTS, FLOATS)


def test_groups_of_unequal_length_and_a_channel_of_text(stored, raw):
    raw.mkdir()
    with nptdms.TdmsWriter(raw / "a.tdms") as writer:
        for fast, slow in zip(np.split(COUNTS, 3), np.split(COUNTS[:900, :2], 3), strict=True):
            objects = [nptdms.ChannelObject("slow", f"it's {i}", slow[:, i]) for i in range(2)]
            objects += [nptdms.ChannelObject("log", "text", np.array(["on", "off"]))]
            objects += [nptdms.ChannelObject("fast", str(i), fast[:, i]) for i in range(3)]
            writer.write_segment(objects)
    source = stored((raw / "a.tdms").read_bytes(), COUNTS, COUNTS[:900, :2])
    assert "not in data, but kept for restore: the channels log/text" in map(str, source.notes)
    assert source.arrays[1].metadata["channel_names"] == ["it's 0", "it's 1"]
    (array,) = scanned(raw / "a.tdms", dataset="slow/it's 0").arrays
    assert_same(values_of(array), COUNTS[:900, :2].copy())
    with pytest.raises(SourceError, match="nothing is not among its arrays: fast/0; slow/it's 0"):
        scanned(raw / "a.tdms", dataset="nothing")


def test_a_channel_to_a_segment_in_writes_of_any_length(stored):
    content = b""
    for i, cuts in enumerate([[], [1], [700, 2999]]):
        for part in np.split(COUNTS[:, i : i + 1], cuts):
            content += segment(channels(part, first=i), part.tobytes())
    stored(content, COUNTS)


def test_channels_that_fall_out_of_step(stored):
    content = segment(channels(COUNTS[:10, :1]), COUNTS[:10, 0].tobytes())
    middle = np.c_[COUNTS[10:, 0], COUNTS[:-10, 1]]
    content += segment(channels(middle), middle.T.tobytes())
    content += segment(channels(COUNTS[-10:, :1], first=1), COUNTS[-10:, 1].tobytes())
    stored(content, COUNTS[:, :2])


def test_indexes_are_inherited_and_of_the_wrong_length(stored):
    a, b, c = np.split(COUNTS, 3)
    content = segment(channels(a), a.T.tobytes(), index_length=16)
    content += segment([("/'g'/'1'", bytes(4), {"note": "x"})], b.T.tobytes(), METADATA | DATA)
    stored(content + segment([], c.T.tobytes(), DATA), COUNTS)


def test_daqmx_cards_with_padding_and_scales(stored, raw):
    scale = {"NI_Scale[1]_Scale_Type": "Linear", "NI_Scale[1]_Linear_Slope": 0.25}
    scale |= {"NI_Scale[1]_Linear_Y_Intercept": -1.0, "unit_string": "Volts"}
    places = [(0, 4), (0, 0), (1, 0)]
    objects = [
        (f"/'g'/'{i}'", daqmx_index(1000, 3, card, at, (6, 2)), scale)
        for i, (card, at) in enumerate(places)
    ]
    chunks = (
        rows_of(part[:, 1:2], 0 * part[:, :1], part[:, :1]) + part[:, 2].tobytes()
        for part in np.split(COUNTS, 3)
    )
    source = stored(segment(objects, b"".join(chunks), FRESH | INTERLEAVED | DAQMX), COUNTS)
    meaning = {"data_scale": 0.25, "data_offset": -1.0, "data_units": "Volts"}
    assert meaning.items() <= source.arrays[0].metadata.items()
    second_opinion = nptdms.TdmsFile.read(raw / "a.tdms")["g"]
    for i in range(3):
        assert_same(second_opinion[str(i)].raw_scaler_data[0], COUNTS[:, i].copy())


def test_a_curved_scale_gives_no_unit(raw):
    scale = {f"NI_Scale[1]_Polynomial_Coefficients[{i}]": 0.5 for i in range(3)}
    scale |= {"NI_Scale[1]_Scale_Type": "Polynomial", "unit_string": "V"}
    source = scanned(write(raw / "a.tdms", segment(channels(COUNTS, **scale), COUNTS.T.tobytes())))
    assert not {"data_units", "data_scale"} & source.arrays[0].metadata.keys()
    assert "raw values" in str(source.notes[0])


@pytest.mark.parametrize("flags", [0, INTERLEAVED, BIG_ENDIAN, INTERLEAVED | BIG_ENDIAN])
def test_stamps_outrank_waveform_properties(stored, flags):
    order, times = ">" if flags & BIG_ENDIAN else "<", TIMES + (TIMES[99] < TIMES) * 1234567891
    stamps = np.frombuffer(b"".join(stamp(t, order) for t in times), "u1").reshape(-1, 16)
    data = COUNTS.astype(order + "i2")
    values = rows_of(stamps, data) if flags & INTERLEAVED else stamps.tobytes() + data.T.tobytes()
    objects = [("/'g'/'Time'", (TIME, 3000), {}), *channels(COUNTS, **waveform())]
    source = stored(segment(objects, values, FRESH | flags), COUNTS, spare=12000)
    assert_same(times_of(source.arrays[0]), times)
    assert "disagree" in str(source.notes[0])


def test_waveform_offset_and_a_start_that_is_stated_anew(stored):
    content = b""
    for part, start in zip(np.split(COUNTS, 2), [NOON, NOON + 60 * SECOND], strict=True):
        about = waveform(start, 1 / 30000, wf_start_offset=0.5)
        content += segment(channels(part, **about), part.T.tobytes())
    (array,) = stored(content, COUNTS).arrays
    first = NOON + SECOND // 2 + (np.arange(1500) * 100000 + 1) // 3
    assert_same(times_of(array), np.r_[first, first + 60 * SECOND])
    assert [(it.kind, it.row) for it in array.timing.breaks] == [("gap", 1500)]


@pytest.mark.parametrize(
    ("about", "note"),
    [
        (waveform(-2082844800 * SECOND), "give sample_rate=100 and start_time"),
        (waveform(wf_xunit_string="Hz"), "no times"),
        (waveform(increment=0.0), "no times"),
    ],
)
def test_waveforms_that_have_no_dates(raw, about, note):
    source = scanned(write(raw / "a.tdms", segment(channels(COUNTS, **about), COUNTS.T.tobytes())))
    assert source.arrays[0].times is None
    assert note in str(source.notes[0])


def test_channels_share_rows_only_if_they_start_together(raw):
    starts = NOON, NOON + 5000, NOON + SECOND
    objects = [channels(COUNTS[:, :1], first=i, **waveform(at))[0] for i, at in enumerate(starts)]
    source = scanned(write(raw / "a.tdms", segment(objects, COUNTS.T.tobytes())))
    assert [(it.channels, it.timing.first) for it in source.arrays] == [(2, NOON), (1, starts[2])]
    assert "disagree" in str(source.notes[0])
    assert_same(values_of(*scanned(raw / "a.tdms", plain=True).arrays), COUNTS)


def test_cut_between_the_writes_of_two_channels(stored):
    parts = [(i, part[:, i : i + 1]) for part in np.split(COUNTS, 30) for i in range(3)]
    content = b"".join(segment(channels(part, first=i), part.tobytes()) for i, part in parts)
    assert stored(content[:-50], COUNTS[:2975], spare=1000).cut_short


def test_length_that_a_crashed_writer_left_open(stored):
    content = segment(channels(COUNTS[:7]), COUNTS.tobytes(), FRESH | INTERLEAVED)
    assert stored(content[:12] + b"\xff" * 8 + content[20:-1], COUNTS[:-1]).cut_short


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (segment([("/", None, {})], b""), "holds no samples"),
        (segment([("/'g'/'0'", (0x4F, 1), {})], bytes(8)), "type 0x4f, which is not supported"),
        (segment(channels(COUNTS), bytes(7)), "ends inside a row"),
        (segment(channels(COUNTS[:1]), bytes(6)) + b"rubbish" * 9, "no TDMS segment at byte 1"),
        (
            segment([("/'g'/'0'", struct.pack("<IIIQQ", 28, STRING, 1, 1, 5), {})], bytes(5)),
            "no channel of numbers",
        ),
    ],
    ids=range(5),
)
def test_refusal_names_its_cause(raw, content, cause):
    with pytest.raises(SourceError, match=rf"a\.tdms: .*{cause}"):
        scanned(write(raw / "a.tdms", content))


@pytest.mark.parametrize("name", ["big_endian", "raw1", "raw_timestamps", "Digital_Input"])
def test_files_that_labview_wrote(name):
    path = Path(nptdms.__file__).parent / f"test/data/{name}.tdms"
    if not path.exists():
        pytest.skip("this npTDMS comes without its examples")
    array = scanned(path).arrays[0]
    group = max(nptdms.TdmsFile.read(path).groups(), key=lambda group: len(group.channels()[0]))
    theirs = np.stack([channel.raw_data for channel in group.channels()], axis=1)
    assert np.array_equal(values_of(array), theirs)
    first = group.channels()[0]
    if array.times:
        first.properties.setdefault("wf_start_offset", 0)
        assert np.abs(times_of(array) - first.time_track(True, "ns").astype("i8")).max() <= 1000
    if "data_scale" in array.metadata:
        scaled = theirs[:, 0] * array.metadata["data_scale"] + array.metadata["data_offset"]
        np.testing.assert_allclose(scaled, first[:])


def test_the_real_silixa_file(corpus):
    path = corpus / "vendor/iDAS005_tdms_example.626.tdms"
    content = path.read_bytes()

    def stated(key, layout):
        return struct.unpack_from(layout, content, content.index(key) + len(key) + 4)

    (metadata,) = struct.unpack_from("<Q", content, 20)
    (array,) = scanned(path).arrays
    assert_same(
        values_of(array), np.frombuffer(content, "<i2", offset=28 + metadata).reshape(-1, 1152)
    )

    # DASCore rounds this stamp to a microsecond, and so is 294 ns later.
    fraction, seconds = stated(b"GPSTimeStamp", "<Qq")
    start = (seconds - 2082844800) * SECOND + round(fraction / 2**64 * SECOND)
    assert stated(b"SamplingFrequency[Hz]", "<d") == (1000,)
    assert_same(times_of(array), start + np.arange(1000) * 10**6)

    # DASCore counts from StartPosition[m], 287 m further on than the distances that are stated.
    (first,), (last,) = (stated(key, "<d") for key in (b"Start Distance (m)", b"Stop Distance (m)"))
    np.testing.assert_allclose(np.frombuffer(array.distances), np.linspace(first, last, 1152))
    assert round(stated(b"StartPosition[m]", "<d")[0] - first) == 287
    assert array.metadata["gauge_length"] == stated(b"GaugeLength", "<d")[0]
