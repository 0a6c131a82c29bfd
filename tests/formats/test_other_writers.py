"""Files as other programs write them, with statements that are easy to overlook."""

import struct
import subprocess
import sys

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.io import netcdf_file, savemat

import dascodecs
from dascodecs.archive.kept import masks, runs
from dascodecs.errors import SourceError
from dascodecs.formats import attributes, dates, text_lines
from tests.adapters.helpers import files_in
from tests.common import assert_same, noise, signal
from tests.formats import binary_files, layouts
from tests.formats.binary_files import scanned, segy, times_of, values_of, write
from tests.formats.vendors import NOON, SECOND
from tests.jobs.helpers import write_hdf5

DATA = signal((100, 5))
TIMES = NOON + np.arange(100) * SECOND // 100
REVISION_2 = {3501: ("B", 2)}


def first(path, data=DATA):
    source = scanned(path)
    assert_same(values_of(source.arrays[0]), data)
    return source.arrays[0], " | ".join(map(str, source.notes))


class TestSegy:
    def test_scalar_of_the_delay_in_revision_0(self, raw):
        delay = {109: ("h", 2505), 215: ("h", -10)}
        array, _ = first(segy(raw / "a.sgy", DATA, 3, ">", {3501: ("B", 0)}, delay))
        assert_same(times_of(array), TIMES + 250_500_000)

    def test_extended_count_before_revision_2(self, raw):
        data = noise((70000, 2), "i2")
        first(segy(raw / "a.sgy", data, 3, ">", {3269: ("I", 70000)}), data)

    def test_time_basis_of_the_file(self, raw):
        assert "GPS" in first(segy(raw / "a.sgy", DATA, 3, ">", REVISION_2 | {3511: ("h", 5)}))[1]

    def test_weighting_factor(self, raw):
        path = segy(raw / "a.sgy", DATA, 3, of_traces={169: ("h", 4), 203: ("h", 2)})
        assert first(path)[0].metadata == {"data_units": "V", "data_scale": 1 / 16}
        content = bytearray(path.read_bytes())
        struct.pack_into(">h", content, 3600 + 168, 5)
        array, notes = first(write(path, content))
        assert not array.metadata and "weighting" in notes

    @pytest.mark.parametrize("name", [b"SEG00001", bytes(8)])
    @pytest.mark.parametrize(("most", "stanzas"), [(1, 0), (3, 0), (1, 2)])
    def test_extensions_and_an_uncounted_trailer(self, raw, name, most, stanzas):
        extension = struct.pack(">136xIidiH74x8s", 100, 250, 10000.0, 0, 1, name)
        fields = REVISION_2 | {3507: ("H", most), 3529: ("i", -bool(stanzas))}
        content = binary_files.segy_header(100, 3, ">", fields)
        content += binary_files.segy_traces(DATA, 3, extension=extension) + b" " * 3200 * stanzas
        array, notes = first(write(raw / "a.sgy", content))
        assert_same(times_of(array), TIMES + 250)
        assert "cut short" not in notes


def test_files_of_other_stations_are_not_laid_end_to_end(raw, out):
    for station in "AB":
        records = binary_files.mseed_records(DATA[:, 0].astype("i4"), station)
        write(raw / f"{station}.mseed", b"".join(records))
    with pytest.raises(SourceError, match=r"(?s)XX_B__H_S_F.*split=True"):
        dascodecs.repack(raw, out)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_auxiliary_coordinates(raw, engine):
    metres = "channel", 2.0 * np.arange(5), {"units": "m"}
    coordinates = {"utc": ("n", TIMES.view("M8[ns]")), "channel": range(70, 75), "distance": metres}
    raw.mkdir(exist_ok=True)
    xr.Dataset({"v": (("channel", "n"), DATA.T)}, coordinates).to_netcdf(raw / "a", engine=engine)
    array, _ = first(raw / "a")
    assert_same(times_of(array), TIMES)
    assert (np.frombuffer(array.distances).tolist(), array.distance_units) == ([0, 2, 4, 6, 8], "m")


def test_unsigned_netcdf3(tmp_path):
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 100)
        file.createDimension("channel", 5)
        variable = file.createVariable("v", "h", ("time", "channel"))
        variable[:], variable._Unsigned, variable._FillValue = DATA, "true", np.int16(-1)
    array, _ = first(tmp_path / "a.nc", DATA.view("u2"))
    assert np.ravel(attributes.unpack(array.attributes)[1]["_FillValue"]).tolist() == [65535]


def test_dates_as_text(raw):
    with h5py.File(write_hdf5(raw / "a.h5", DATA.T), "a") as file:
        file["time"] = TIMES.view("M8[ns]").astype("S30")
    assert_same(times_of(first(raw / "a.h5")[0]), TIMES)


def test_float_stamps_lose_no_nanosecond():
    quarters = np.arange(8)
    assert_same(
        dates.from_counts(NOON // SECOND + quarters / 4, SECOND), NOON + quarters * 25 * 10**7
    )


def test_a_scalar_is_not_taken_for_the_samples_in_a_struct(tmp_path):
    savemat(tmp_path / "a.mat", {"das": {"data": DATA}, "rate": 100.0})
    with pytest.raises(SourceError, match="das is a struct"):
        scanned(tmp_path / "a.mat")


@pytest.mark.parametrize("channel_first", [False, True])
def test_hdas_range_of_points_tells_the_axis(raw, channel_first):
    with h5py.File(layouts.hdas_1(raw / "a.h5", DATA.T if channel_first else DATA), "a") as file:
        file["File_Header"][0, 12], file["File_Header"][0, 14] = 40, 45
    assert "time_axis" not in first(raw / "a.h5")[1]


def test_steady_febus_stamps_show_a_small_overlap(raw):
    rows = (np.arange(4)[:, None] * 50 + np.arange(52)).reshape(-1, 1).astype("f4")
    layouts.febus(raw / "a.h5", rows, [0, 0.5, 1, 1.5], 52)
    first(raw / "a.h5", np.arange(1, 201, dtype="f4")[:, None])


def test_optodas_keeps_filled_rows_with_their_file(raw):
    with h5py.File(layouts.optodas(raw / "a.h5", DATA), "a") as file:
        file["header/missingSamples"] = [50, 51]
    of_file, _ = attributes.unpack(first(raw / "a.h5")[0].attributes)
    assert of_file["header.missingSamples"] == [50, 51]


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_text_is_masked_where_it_is_foretold(end):
    lines = [f"{value / 7:.6f}" for value in range(-2500, 2500)]
    lines[7:11] = "nan", "-0.000000", "1e3", "-nan"
    values, head = np.array([lines], "f8"), b"Param;mode;strain\n"
    content = np.frombuffer(head + end.join(lines).encode(), np.uint8)
    found = text_lines.runs_of(content.tobytes(), values)
    masks.check(runs.to_table(found), content.size, [values.dtype])
    masks.apply(masked := content.copy(), 0, found, lambda _, box: values[box])
    assert masked.tobytes().replace(b"\0", b"") == head + f"1e3{end}-nan{end}{lines[-1]}".encode()
    masks.apply(masked, 0, found, lambda _, box: values[box], undo=True)
    assert_same(masked, content)


@pytest.mark.slow
def test_blosc_is_restored_after_netcdf4_was_imported(raw, out, tmp_path):
    hdf5plugin, _ = map(pytest.importorskip, ("hdf5plugin", "netCDF4"))
    hdf5plugin.register()
    data = noise((200, 40), "i2").copy()
    data[:100] >>= 12
    for name in "lz4", "snappy":
        write_hdf5(raw / f"{name}.h5", data, chunks=(50, 40), **hdf5plugin.Blosc(name))
        data = data[::-1]
    dascodecs.repack(raw, out)
    back = tmp_path / "back"
    program = "import netCDF4, sys, dascodecs; dascodecs.restore(*sys.argv[1:])"
    subprocess.run([sys.executable, "-c", program, out, back], check=True)
    assert files_in(back) == files_in(raw)
