"""Where the statements of an HDF5 file are uneven, absent or at odds."""

import h5py
import numpy as np
import pytest

import dascodecs
from dascodecs.errors import SourceError
from dascodecs.formats import dates
from dascodecs.formats.scan import Reading, scan
from tests.common import assert_same, signal
from tests.formats import layouts, vendors
from tests.formats.vendors import NOON, SECOND
from tests.jobs.helpers import assert_restores, read_data, write_hdf5

DATA = signal((200, 6))
STEP = SECOND // 100
EVEN = NOON + STEP * np.arange(200)
RAW = "Acquisition/Raw[0]"


@pytest.fixture
def path(raw):
    return raw / "a.h5"


def read(path, **options):
    """The first array's times and distances, and the notes."""
    source = scan(path, Reading(**options))
    array = source.arrays[0]
    times = array.times and array.times.read(slice(0, array.rows))
    distances = array.distances and np.frombuffer(array.distances).tolist()
    return times, distances, " ".join(map(str, source.notes))


def assert_near(times, expected):
    assert len(times) == len(expected) and np.abs(times - expected).max() < 512


@pytest.mark.parametrize(
    ("text", "late"),
    [
        ("2024-05-01T12:00:00.000000001Z", 1),
        ("2024-5-1 14:00 +2", 0),
        ("2024-05-01 06:30:00-0530", 0),
        ("20240501T120000,5 UTC", SECOND // 2),
        ("2024-05-01 13:00:00 (UTC+01:00)", 0),
        ("2024-05-01", -12 * 3600 * SECOND),
        ("2024-13-01", None),
        ("2024-05-01 12:00:00 CEST", None),
        ("", None),
    ],
)
def test_dates(text, late):
    assert dates.parse(text) == (None if late is None else NOON + late)


class TestProdml:
    def test_stamps_outrank_the_text(self, path):
        with h5py.File(layouts.prodml(path, DATA), "a") as file:
            file[f"{RAW}/RawDataTime"].attrs["PartStartTime"] = "2024-05-01T13:00:00+00:00"
            file[RAW].attrs["OutputDataRate"] = 50.0
        times, _, notes = read(path)
        assert_same(times, EVEN)
        assert "PartStartTime disagrees" in notes and "OutputDataRate disagrees" in notes

    @pytest.mark.parametrize("stamps", [EVEN, EVEN // 10**6, (EVEN - NOON) // 1000, 0 * EVEN])
    def test_stamps_in_another_unit_or_without_a_date(self, path, stamps):
        with h5py.File(layouts.prodml(path, DATA), "a") as file:
            file[f"{RAW}/RawDataTime"][:] = stamps
            file[f"{RAW}/RawDataTime"].attrs["PartStartTime"] = "2024-05-01T14:00:00+02:00"
            file[RAW].attrs["OutputDataRate"] = 100.0
        assert_same(read(path)[0], EVEN)

    def test_each_array_has_its_own_loci(self, path):
        vendors.add_prodml_array(layouts.prodml(path, DATA), 1, DATA[:, :2], EVEN)
        with h5py.File(path, "a") as file:
            file["Acquisition/Raw[1]"].attrs["StartLocusIndex"] = 100
            band = file.create_group("Acquisition/Processed/Fbe[0]")
            band["FbeData[0]"], band["FbeDataTime"] = DATA[:3, :1], EVEN[:3] // 1000
            band.attrs["StartLocusIndex"] = 7
        firsts = [np.frombuffer(array.distances)[0] for array in scan(path, Reading()).arrays]
        assert firsts == [10, 200, 14]

    def test_plain_ignores_the_header(self, path):
        assert read(layouts.prodml(path, DATA), plain=True)[:2] == (None, None)


class TestFebus:
    def test_each_block_is_at_its_own_stamp(self, path):
        starts = [0, 0.49, 1.01, 7.5]
        times, _, notes = read(layouts.febus(path, DATA, starts))
        assert_near(
            times, NOON + np.add.outer(np.multiply(starts, SECOND), EVEN[:50] - NOON).ravel()
        )
        assert "overlap" not in notes

    @pytest.mark.parametrize("stated", [{}, {"Overlap": 100}, {"Overlap": 0}, {"BlockRate": 500}])
    def test_the_stamps_decide_the_overlap(self, path, stated):
        times, _, notes = read(layouts.febus(path, DATA, [0, 0.2, 0.4, 0.6, 0.8], 40, **stated))
        assert_near(times, EVEN[10:110])
        assert ("disagrees" in notes) == (stated not in ({}, {"Overlap": 100}))

    def test_wandering_stamps_take_no_rows_away(self, path):
        assert len(read(layouts.febus(path, DATA, [0, 0.98], 100))[0]) == 200

    def test_blocks_that_were_never_stamped(self, repack, path, raw, out):
        layouts.febus(path, DATA, [0, 0.5, np.nan, np.nan])
        assert "cut short" in repack().notes[0]
        assert_same(read_data(out), DATA[:100])
        assert_restores(out, raw)


class TestOptodas:
    @pytest.mark.parametrize("absent", [True, False])
    def test_missing_samples(self, path, absent):
        with h5py.File(layouts.optodas(path, DATA[:198]), "a") as file:
            file["header/missingSamples"] = [50, 51]
            file["header/dimensionRanges/dimension0/max"][()] = 199 if absent else 197
        times, _, notes = read(path)
        assert_same(times, np.delete(EVEN, [50, 51]) if absent else EVEN[:198])
        assert "missingSamples" in notes

    def test_listed_distances_and_sensitivities(self, path):
        with h5py.File(layouts.optodas(path, DATA), "a") as file:
            file["cableSpec/sensorDistances"] = [0.0, 1, 2, 3, 4, 9]
            file["header/sensitivities"], file["header/sensitivityUnits"] = [[9e6]], [b"rad/m"]
        _, distances, notes = read(path)
        assert distances == [0, 1, 2, 3, 4, 9] and "disagrees" in notes
        about = scan(path, Reading()).arrays[0].metadata
        assert (about["sensitivities"], about["sensitivity_units"]) == ([9e6], ["rad/m"])


@pytest.mark.parametrize("rows", [np.s_[:], np.s_[50:60], np.s_[150:]])
@pytest.mark.parametrize("blank", [0, np.nan])
def test_terra15_without_a_fix(path, rows, blank):
    with h5py.File(layouts.terra15(path, DATA), "a") as file:
        file["data_product/gps_time"][rows] = blank
    times, _, notes = read(path)
    assert_near(times, EVEN + 3 * SECOND // 10)
    assert "posix_time" in notes


@pytest.mark.parametrize("stamp", ["", "01/01/1904 00:00:00.000 (UTC)"])
def test_silixa_without_a_fix(path, stamp):
    times, _, notes = read(layouts.silixa(path, DATA, GPSTimeStamp=stamp))
    assert_same(times, EVEN)
    assert "CPUTimeStamp" in notes


def test_silixa_end_that_does_not_fit(path):
    _, distances, notes = read(layouts.silixa(path, DATA, **{"Stop Distance (m)": 900.0}))
    assert distances[-1] == 20 and "Stop Distance is 900 m" in notes


def test_ap_sensing_zone_and_stamps(path):
    with h5py.File(layouts.ap_sensing(path, DATA), "a") as file:
        del file["Metadata/Timestamp"], file["Metadata/Timezone"]
        file["Metadata/Timestamp"], file["Metadata/Timezone"] = "2024-05-01T14:00:00", "UTC+2"
    assert_same(read(path)[0], EVEN)
    uneven = EVEN + SECOND * (np.arange(200) > 99)
    with h5py.File(path, "a") as file:
        file["Timestamps/DataTimestamps"] = uneven[:, np.newaxis] // 1000
    assert_same(read(path)[0], uneven)


class TestNetcdf:
    def test_an_epoch_long_ago(self, path):
        days = 738900 + np.arange(200) // 2 + np.arange(200) % 2 / 4
        with h5py.File(layouts.netcdf4(path, DATA, "days since 0001-01-01", days), "a") as file:
            file["b"].attrs["calendar"] = "proleptic_gregorian"
        expected = np.datetime64("0001-01-01", "h") + (24 * days).astype("m8[h]")
        assert_same(read(path)[0], expected.astype("M8[ns]").astype("i8"))

    def test_a_calendar_that_is_not_ours(self, path):
        with h5py.File(layouts.netcdf4(path, DATA), "a") as file:
            file["b"].attrs["calendar"] = "360_day"
        times, _, notes = read(path)
        assert times is None and "360_day" in notes

    def test_times_that_were_never_written(self, path):
        with h5py.File(layouts.netcdf4(path, DATA), "a") as file:
            file["b"].attrs["_FillValue"] = file["b"][150:] = -1
        assert_same(read(path)[0], EVEN[:150])

    def test_tie_points_keep_a_gap(self, path):
        layouts.xdas(path, DATA, ([0, 99, 100, 199], [0, 990, 5000, 5990]))
        assert_same(read(path)[0], EVEN + 4 * SECOND * (np.arange(200) > 99))

    def test_runs_at_one_interval(self, path):
        with h5py.File(layouts.xdas(path, DATA, ([100, 100], [0, 5000])), "a") as file:
            del file["__values__"].attrs["coordinate_interpolation"]
            file["__values__"].attrs["coordinate_sampling"] = "time_values: time_interpolation"
            interval = {"sampling_interval": 10, "sampling_interval_units": "milliseconds"}
            file["time_interpolation"].attrs.update(interval)
        assert_same(read(path)[0], EVEN + 4 * SECOND * (np.arange(200) > 99))

    def test_tie_points_that_do_not_fit(self, path):
        with pytest.raises(SourceError, match="tie points for time"):
            read(layouts.xdas(path, DATA, ([0, 10**12], [0, 990])))


class TestPlain:
    def test_a_guessed_axis_is_said_to_be(self, path):
        assert "time_axis=1" in read(write_hdf5(path, DATA))[2]
        assert "time_axis" not in read(path, time_axis=0)[2]

    def test_times_from_the_start_of_the_file_are_no_dates(self, path):
        assert read(write_hdf5(write_hdf5(path, DATA), np.arange(200) / 100, "time"))[0] is None

    def test_the_writer_is_not_locked_out(self, path):
        fcntl = pytest.importorskip("fcntl")
        with layouts.beside(path, DATA).open("rb") as writer:
            fcntl.flock(writer, fcntl.LOCK_EX)
            assert_same(read(path)[0], EVEN)

    def test_a_file_that_this_process_has_open(self, path):
        with h5py.File(layouts.beside(path, DATA)):
            assert_same(read(path)[0], EVEN)


@pytest.mark.parametrize("field", ["RadiansToNanoStrain", "DataType"])
def test_ap_sensing_files_of_another_scale_or_type_are_not_joined(raw, out, field):
    raw.mkdir(exist_ok=True)
    for number in 1, 2:
        with h5py.File(layouts.ap_sensing(raw / f"{number}.hdf5", DATA), "a") as file:
            file["ProcessingServer"].pop(field, None)
            file["ProcessingServer"][field] = [
                b"PHASE_%d" % number if field == "DataType" else number
            ]
    with pytest.raises(dascodecs.SourceError, match=r"radians_to_nano_strain|vendor_data_type"):
        dascodecs.repack(raw, out)
