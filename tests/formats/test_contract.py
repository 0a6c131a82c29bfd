"""What every format does. A new format is one module, and one line in `CASES`.

A maker, ``make(path, data)``, writes (time, channel) `data` as a file whose rows begin at NOON and
come at 100 Hz, and whose channels lie 2 m apart from 10 m on, as far as the format can say so.
"""

import pickle
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pytest

import dascodecs
from dascodecs.errors import SourceError
from dascodecs.formats.model import explained
from dascodecs.formats.remarks import Code
from dascodecs.formats.scan import Reading, scan
from tests.common import assert_same, signal
from tests.formats import binary_files, layouts, sintela_files, tdms_files, vendors
from tests.formats.vendors import NOON, SECOND
from tests.jobs.helpers import assert_restores, read_data

ROWS, CHANNELS = 200, 6


@dataclass(frozen=True)
class Case:
    """`format` is the name that `scan` gives; `meaning` is among the array's metadata."""

    format: str
    suffix: str
    make: Callable
    dtype: str = "i2"
    times: bool = True
    distances: bool = True
    counted: bool = False  # its distances are the numbers of its channels
    meaning: dict = field(default_factory=dict)


CASES = [
    Case("PRODML", ".h5", layouts.prodml, meaning={"data_units": "m/s"}),
    Case("Silixa_H5", ".h5", layouts.silixa, meaning={"gauge_length": 10}),
    Case("febus", ".h5", layouts.febus, "f4", meaning={"gauge_length": 10}),
    Case("FEBUS_T1", ".h5", layouts.febus_dts, "f8", meaning={"data_type": "temperature"}),
    Case("OptoDAS", ".hdf5", layouts.optodas, meaning={"data_scale": 0.25, "gauge_length": 10}),
    Case("TERRA15", ".hdf5", layouts.terra15, "f4"),
    Case("APSensing", ".hdf5", layouts.ap_sensing, "i4", meaning={"gauge_length": 5}),
    Case("GDR_DAS", ".h5", layouts.gdr, "f4", distances=False, meaning={"gauge_length": 30.48}),
    Case("NeubrexRFS", ".h5", layouts.neubrex_survey, meaning={"data_units": "microstrain"}),
    Case("NeubrexDAS", ".h5", layouts.neubrex_acoustic, "f4"),
    Case("ODH4", ".h5", layouts.odh4, meaning={"data_scale": 1e-9, "gauge_length": 10}),
    Case("AI4EPS", ".h5", layouts.ai4eps, "f4", distances=False),
    Case("HDAS", ".h5", layouts.hdas_1, "f4"),
    Case("HDAS", ".h5", layouts.hdas_2, "f4"),
    Case("HDAS", ".h5", layouts.hdas_3, "f4"),
    Case("HDF5", ".nc", layouts.netcdf4, meaning={"data_scale": 0.5, "data_offset": 3}),
    Case("HDF5", ".nc", layouts.xdas, "f4"),
    Case("HDF5", ".h5", layouts.beside),
    Case("HDF5", ".mat", layouts.matlab73, times=False, distances=False),
    Case("TDMS", ".tdms", vendors.tdms, meaning={"data_type": "strain_rate"}),
    Case("TDMS", ".tdms", tdms_files.waveforms, distances=False, meaning={"data_units": "V"}),
    Case("SEG-Y", ".sgy", binary_files.segy, "f4", counted=True),
    Case("SEG-Y", ".segy", binary_files.ibm_segy, "f4", counted=True),
    Case("miniSEED 2", ".mseed", binary_files.mseed, "i4", distances=False),
    Case("Sintela_Protobuf", ".pb", sintela_files.recording, "f4", meaning={"gauge_length": 10}),
    Case("NetCDF 3", ".nc", binary_files.netcdf3, meaning={"data_scale": 0.5}),
    Case("NumPy", ".npy", np.save, times=False, distances=False),
    Case("MATLAB 5", ".mat", binary_files.matlab5, times=False, distances=False),
]


def write(case, folder):
    folder.mkdir(parents=True, exist_ok=True)
    data, path = signal((ROWS, CHANNELS), case.dtype), folder / f"a{case.suffix}"
    case.make(path, data)
    return path, data


@pytest.fixture(params=CASES, ids=lambda case: f"{case.format}-{case.make.__name__}")
def case(request):
    return request.param


def test_any_window_of_samples_is_read_after_pickling(case, raw):
    path, data = write(case, raw)
    source = pickle.loads(pickle.dumps(scan(path, Reading())))
    array = source.arrays[0]
    assert (source.format, array.rows, array.channels) == (case.format, ROWS, CHANNELS)
    assert not source.cut_short
    for rows, channels in np.s_[0:ROWS, 0:CHANNELS], np.s_[33:171, 2:5], np.s_[199:200, 5:6]:
        expected = np.zeros((ROWS + 3, CHANNELS + 1), data.dtype)
        out, window = expected.copy(), data[rows, channels]
        expected[3 : 3 + len(window), : window.shape[1]] = window
        array.samples.read_into(out, 3, rows, channels)
        assert_same(out, expected)


def test_times_distances_and_meaning_are_the_files(case, raw):
    source = pickle.loads(pickle.dumps(scan(write(case, raw)[0], Reading())))
    array = source.arrays[0]
    assert (array.times is not None, array.distances is not None) == (case.times, case.distances)
    if case.times:
        # Seconds since 1970, as float64, are 238 ns apart.
        times = NOON + np.arange(ROWS) * SECOND // 100
        assert np.abs(array.times.read(slice(7, ROWS)) - times[7:]).max() < 256
        assert array.timing.first == NOON
        assert array.timing.step == pytest.approx(SECOND / 100)
    if case.counted:
        assert np.frombuffer(array.distances).tolist() == list(range(CHANNELS))
    elif case.distances:
        assert np.frombuffer(array.distances).tolist() == list(range(10, 10 + 2 * CHANNELS, 2))
        assert array.distance_units == "m"
    assert case.meaning.items() <= array.metadata.items()
    assert not [note for note in map(str, source.notes) if raw.name in note or "disagree" in note]


def test_the_file_comes_back(case, raw, out):
    path, data = write(case, raw)
    dascodecs.repack(path, out, chunks=(64, 4))
    assert_same(read_data(out), data)
    assert_restores(out, raw)


def test_a_truncated_file_gives_whole_rows_or_is_refused_by_name(case, raw):
    path, data = write(case, raw)
    content = path.read_bytes()
    for size in 5, 100, len(content) // 2, len(content) - 7:
        path.write_bytes(content[:size])
        try:
            array = scan(path, Reading()).arrays[0]
        except SourceError as error:
            assert path.name in str(error)
            continue
        found = np.empty((array.rows, array.channels), data.dtype)
        array.samples.read_into(found, 0, slice(0, array.rows), slice(0, array.channels))
        assert_same(found, np.ascontiguousarray(data[: array.rows, : array.channels]))


def everything_in(source):
    """All that a store would take from a file's main array."""
    array = source.arrays[0]
    rows, values = slice(0, array.rows), np.empty((array.rows, array.channels), array.dtype)
    array.samples.read_into(values, 0, rows, slice(0, array.channels))
    times = array.times and array.times.read(rows).tobytes()
    return values.shape, values.tobytes(), times, array.distances, array.metadata


def test_a_file_whose_end_is_zeros_is_refused_or_doubted(case, raw):
    path, _ = write(case, raw)
    content, whole = path.read_bytes(), everything_in(scan(path, Reading()))
    written = len(content.rstrip(b"\0"))
    for size in range(written - 40, 0, -written // 23):
        path.write_bytes(content[:size].ljust(len(content), b"\0"))
        try:
            source = scan(path, Reading())
            with explained(path):
                assert source.cut_short or everything_in(source) == whole, f"{size} of {written}"
        except SourceError as error:
            assert error.path == path


def test_a_dead_recording_is_stored(case, raw, out):
    raw.mkdir()
    case.make(raw / f"a{case.suffix}", data := np.zeros((ROWS, CHANNELS), case.dtype))
    dascodecs.repack(raw, out)
    assert_same(read_data(out), data)


def test_no_format_of_ours_imports_dascore(tmp_path):
    paths = [write(case, tmp_path / str(number))[0] for number, case in enumerate(CASES)]
    program = """if True:
        import pathlib, sys
        from dascodecs.formats.scan import Reading, scan
        assert "h5py" not in sys.modules
        for name in sys.argv[1:]:
            scan(pathlib.Path(name), Reading())
            assert "dascore" not in sys.modules, name
    """
    subprocess.run([sys.executable, "-c", program, *paths], check=True)


@pytest.mark.parametrize("options", [{"time_axis": 1}, {"dataset": "elsewhere"}], ids=str)
def test_no_option_is_ignored_in_silence(case, raw, options):
    path, _ = write(case, raw)
    usual = scan(path, Reading()).arrays[0]
    try:
        source = scan(path, Reading(**options))
    except SourceError:
        return
    is_noted = any(note.code == Code.OPTION_UNUSED for note in source.notes)
    is_transposed = source.arrays[0].rows != usual.rows
    was_transposed = any("channel first" in str(note) for note in source.notes)
    assert is_noted or ("time_axis" in options and (is_transposed or was_transposed))
