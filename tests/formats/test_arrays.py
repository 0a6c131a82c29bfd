"""Files of bare arrays: NumPy's, MATLAB's and classic NetCDF."""

import io
import struct

import netCDF4
import numpy as np
import pytest
from click.testing import CliRunner

import dascodecs
from dascodecs.cli import main
from dascodecs.errors import SourceError
from dascodecs.formats.scan import ARRAY_SUFFIXES, RECORDING_SUFFIXES
from dascodecs.jobs.compare import open_samples
from dascodecs.jobs.synthesis.files import read_array
from tests.common import assert_same, noise
from tests.formats import binary_files, tdms_files
from tests.formats.binary_files import matlab5, netcdf3, scanned, times_of, values_of, write
from tests.formats.vendors import NOON, SECOND
from tests.jobs.helpers import assert_restores, read_data, read_manifest, read_times

DATA = noise((900, 7), "i2")
TIMES = NOON + np.arange(900) * SECOND // 100


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def assert_stored(raw, out, data, **options):
    report = dascodecs.repack(list(raw.iterdir()), out, chunks=(256, 4), **options)
    assert_same(read_data(out), np.ascontiguousarray(data))
    assert_restores(out, raw)
    return " | ".join(report.notes), read_manifest(out).files[0].kept.size


@pytest.mark.parametrize("time_axis", [None, 1])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<i2", ">i2"])
def test_npy(raw, out, dtype, order, time_axis):
    for i, part in enumerate(np.split(DATA, 2)):
        write(raw / f"{i}.npy", npy(np.array(part.T if time_axis else part, dtype, order=order)))
    options = {"sample_rate": 100, "start_time": "2024-05-01T12:00", "time_axis": time_axis}
    notes, kept = assert_stored(raw, out, DATA, **options)
    assert_same(read_times(out), TIMES)
    assert ("time_axis" in notes) == (time_axis is None)
    assert kept < 400


@pytest.mark.parametrize(("shape", "channels"), [((6300,), 1), ((9, 100, 7), 7)])
def test_npy_of_other_dimensions(raw, out, shape, channels):
    write(raw / "a.npy", npy(DATA.reshape(shape)))
    assert_stored(raw, out, DATA.reshape(-1, channels))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (npy(np.array([None])), "object, not numbers"),
        (npy(np.zeros((2,) * 4)), "4 dimensions"),
        (npy(np.zeros((2, 3, 4), order="F")), "Fortran order"),
        (npy(DATA.T)[:-1], "cut short"),
        (npy(DATA)[:40], "header is cut short"),
    ],
    ids=range(5),
)
def test_npy_refusal_names_its_cause(raw, content, cause):
    with pytest.raises(SourceError, match=cause):
        scanned(write(raw / "a.npy", content))


def test_sidecars_are_no_recordings(raw, out):
    assert {".npy", ".mat", ".bsl", ".pb"} == ARRAY_SUFFIXES - RECORDING_SUFFIXES
    binary_files.segy(raw / "a.sgy", DATA, 3)
    write(raw / "positions.npy", npy(np.arange(7.0)))
    dascodecs.repack(raw, out)
    assert_same(read_data(out), DATA)


def test_the_real_arrays(corpus):
    paths = [*corpus.glob("arrays/das-*/*.npy"), *corpus.glob("hard/*.npy")]
    assert paths
    for path in paths:
        content, (array,) = path.read_bytes(), scanned(path).arrays
        (length,) = struct.unpack_from("<H", content, 8)
        header, values = content[10 : 10 + length].decode(), values_of(array)
        assert f"({array.rows}," in header and array.dtype.str in header
        assert values.tobytes("F" if "True" in header else "C") == content[10 + length :]


@pytest.mark.parametrize("time_axis", [None, 1])
@pytest.mark.parametrize("compressed", [False, True])
def test_matlab(raw, out, compressed, time_axis):
    others = {"t": np.arange(7000.0), "fs": 100.0, "site": "Etna", "about": {"a": 1}, "none": []}
    matlab5(raw / "a.mat", DATA.T if time_axis else DATA, compressed, **others)
    notes, _ = assert_stored(raw, out, DATA, time_axis=time_axis, sample_rate=100)
    assert ("kept whole beside its samples" in notes) == compressed
    assert ("time_axis" in notes) == (time_axis is None)
    assert dascodecs.open_archive(out).attrs["fs"] == 100
    (named,) = scanned(raw / "a.mat", dataset="t").arrays
    assert_same(values_of(named)[:, 0], others["t"])


@pytest.mark.parametrize(("order", "mark"), [("<", b"\0\1IM"), (">", b"\1\0MI")])
def test_matlab_writes_whole_doubles_as_small_integers(raw, out, order, mark):
    values = DATA.T.astype(order + "i2").tobytes()
    body = struct.pack(order + "4I4II4s2I", 6, 8, 6, 0, 5, 8, 900, 7, 1 << 16 | 1, b"x", 3, 12600)
    element = struct.pack(order + "2I", 14, len(body + values)) + body + values
    write(raw / "a.mat", b"MATLAB 5.0 MAT-file".ljust(124) + mark + element)
    assert assert_stored(raw, out, DATA.astype("f8"))[1] < 500


def test_matlab_refusals(raw):
    with pytest.raises(SourceError, match="no real matrix; strain is complex"):
        scanned(matlab5(raw / "a.mat", DATA * 1j))
    content = matlab5(raw / "a.mat", DATA, compressed=True).read_bytes()
    path = write(raw / "a.mat", content[:-1] + bytes([content[-1] ^ 1]))
    with pytest.raises(SourceError, match="incorrect data check"):
        values_of(scanned(path).arrays[0])


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("records", [True, False])
def test_netcdf(raw, out, records, version):
    netcdf3(raw / "a.nc", DATA, records, version)
    notes, kept = assert_stored(raw, out, DATA)
    assert_same(read_times(out), TIMES)
    assert (notes, kept < DATA.nbytes / 3) == ("", True)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("both", [True, False])
def test_netcdf_record_variables_as_its_library_writes_them(raw, out, kind, both):
    raw.mkdir()
    with netCDF4.Dataset(raw / "a.nc", "w", format=kind) as file:
        file.createDimension("time", None)
        file.createDimension("x", 7)
        file.createVariable("a", "i2", ("time", "x"))[:] = DATA
        if both:
            file.createVariable("b", "f4", ("time", "x"))[:] = DATA / 2
    assert assert_stored(raw, out, DATA)[1] < DATA.nbytes / 4  # the padding is not blank
    if both:
        assert_same(read_data(out, group="array_1"), (DATA / 2).astype("f4"))


def test_netcdf_time_axis_is_known_by_its_units(raw):
    raw.mkdir()
    with netCDF4.Dataset(raw / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        for name, values, units in (
            ("a", np.arange(7) ** 2, "km"),
            ("b", 2.0 ** np.arange(9), "s since 2024-05-01 12:00"),
        ):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
            file[name].units = units
        file.createVariable("v", "i2", ("a", "b"))[:] = DATA[:9].T
    (array,) = scanned(raw / "a.nc").arrays
    assert_same(values_of(array), DATA[:9])
    assert_same(times_of(array), NOON + 2 ** np.arange(9) * SECOND)
    assert (np.frombuffer(array.distances)[-2:].tolist(), array.distance_units) == ([25, 36], "km")


def test_netcdf_unsigned(raw):
    with netCDF4.Dataset(netcdf3(raw / "a.nc", DATA), "a") as file:
        file["strain"]._Unsigned = "true"
    assert_same(values_of(scanned(raw / "a.nc").arrays[0]), DATA.view("u2"))


def test_netcdf_cut_short(raw, out):
    path = netcdf3(raw / "a.nc", DATA)
    write(path, path.read_bytes()[:-30])
    assert "cut short" in assert_stored(raw, out, DATA[:-2])[0]


def test_compare_takes_a_file_whose_times_repack_refuses(raw):
    content = b"".join(
        tdms_files.segment(tdms_files.channels(part, wf_increment=step), part.T.tobytes())
        for part, step in zip(np.split(DATA, 2), [0.1, 0.2], strict=True)
    )
    with pytest.raises(SourceError, match="wf_increment changes between segments; plain=True"):
        scanned(path := write(raw / "a.tdms", content))
    assert_same(open_samples(path, None, None).read(np.s_[0:900, 0:7]), DATA)


def test_compare_picks_the_array_that_repack_does(corpus):
    for path in corpus / "other/febus_dts.h5", corpus / "vendor/valencia_febus_example.h5":
        array, samples = scanned(path).arrays[0], open_samples(path, None, None)
        assert samples.name.endswith(array.name)
        assert samples.shape == (array.rows, array.channels)


MAKERS = {
    "a.tdms": tdms_files.waveforms,
    "a.sgy": binary_files.ibm_segy,
    "a.mseed": lambda path, data: binary_files.mseed(path, data, encoding=4),
    "a.nc": netcdf3,
    "a.mat": lambda path, data: matlab5(path, data, True, small=data[:20]),
}


@pytest.mark.parametrize("name", MAKERS)
def test_compare_and_synthesize_take_what_repack_does(tmp_path, name):
    MAKERS[name](path := tmp_path / name, data := DATA.astype("f4"))
    assert_same(open_samples(path, None, None).read(np.s_[0:900, 0:7]), data)
    assert_same(read_array(path, None, None).later[0], data[450:])
    assert "900 x 7" in CliRunner().invoke(main, ["compare", str(path)]).output
