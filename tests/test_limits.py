"""Input at each stated limit works; past it, it is refused by name, and nothing is lost."""

import json
import os
import re
import resource
import zipfile
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction

import h5py
import numpy as np
import pytest

import dascodecs
from dascodecs.formats import contract
from dascodecs.formats.mseed import records
from dascodecs.formats.segy import headers
from dascodecs.packing.planning import store_plan
from dascodecs.reading import open_overview
from tests import large_files
from tests.adapters.helpers import files_in, run_python
from tests.common import assert_same, signal
from tests.formats import binary_files
from tests.formats.binary_files import scanned, times_of, values_of, write
from tests.jobs.helpers import assert_restores, read_data, recording
from tests.limits import CASES
from tests.storage.servers import web_server

# The counts are of 2^22, which takes minutes to reach; so they are lowered to 40 here.
COUNTS = {
    "pieces": (contract, "MOST_PIECES", large_files.tdms_chunks),
    "traces": (headers, "_MOST_TRACES", lambda path, n: large_files.segy(path, 3, n)),
    "records": (
        records,
        "MOST_RECORDS",
        lambda path, n: binary_files.mseed(path, signal((9, n), "i4")),
    ),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MALLOC_ARENA_MAX", "1")  # each thread's arena would count against the cap
        return json.loads(
            run_python("-m", "tests.limits", tmp_path_factory.mktemp("limits")).stdout
        )


@pytest.mark.slow
def test_each_is_refused(outcomes):
    wrong = {name: text for name, text in outcomes.items() if not re.search(CASES[name][1], text)}
    assert list(outcomes) == list(CASES)
    assert wrong == {}


@contextmanager
def files_of_at_most(size):
    """As on a disk that fills up. Python ignores the signal, so a write fails."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def streamed(store, data, rate=1000, **options):
    options |= {"codec": "ZigZagPFor", "start_time": "2024-05-01"}
    with dascodecs.StreamWriter(store, data.shape[1], data.dtype, rate, **options) as writer:
        writer.write(data)
    return store


@pytest.mark.parametrize("what", COUNTS)
def test_a_file_past_a_count_is_refused_or_kept_whole(what, raw, out, monkeypatch):
    module, limit, make = COUNTS[what]
    monkeypatch.setattr(module, limit, 40)
    _, past = make(raw / "at.sgy", 40), make(raw / "past.sgy", 41)
    with pytest.raises(dascodecs.SourceError, match=f"past.sgy.* over 40 {what}"):
        dascodecs.repack(raw, out)
    report = dascodecs.repack(raw, out, all_files=True)
    assert ([it.path.name for it in report.sources], list(report.kept)) == (["at.sgy"], [past])
    assert_restores(out, raw)


def test_a_trace_is_longer_than_sixteen_bits_can_count(raw):
    array = scanned(large_files.segy(raw / "a.sgy", 2**32 - 1, 3)).arrays[0]
    assert (array.rows, array.channels) == (2**32 - 1, 3)
    with (raw / "a.sgy").open("r+b") as file:
        file.seek(-2, os.SEEK_END)
        file.write(b"\1\2")
    array, last = scanned(raw / "a.sgy").arrays[0], np.ones((1, 3), "i2")
    array.samples.read_into(last, 0, slice(2**32 - 2, 2**32 - 1), slice(0, 3))
    assert last.tolist() == [[0, 0, 0x102]]


def test_the_most_channels_are_taken(raw):
    assert scanned(large_files.npy(raw / "a.npy", (2, 2**29))).arrays[0].channels == 2**29


def test_a_cut_file_gives_the_rows_that_it_holds_whatever_it_states(raw, out):
    large_files.npy(raw / "a.npy", (2**47, 4), "<i2", size=99)
    dascodecs.repack(raw, out)
    assert read_data(out).shape == (12, 4)
    assert_restores(out, raw)


def test_listed_times_are_read_across_their_pages(monkeypatch):
    monkeypatch.setattr(contract, "_PAGE_ROWS", 4)
    times = np.arange(12) ** 3 - 99
    listed = contract.ListedTimes.of(times)
    for start in range(13):
        for stop in range(start, 13):
            assert_same(listed.read(slice(start, stop)), times[start:stop])


@pytest.mark.slow
def test_a_kept_file_may_be_larger_than_a_chunk(raw, out):
    with large_files.sparse(raw / "log", b"first", 2**32).open("ab") as file:
        file.write(b"last")
    dascodecs.repack(raw, out, all_files=True, digest="blake3")
    report = dascodecs.verify(out, sources=raw)
    assert (report.problems, report.lacking) == ([], {})


def test_kept_files_have_any_name_and_time(raw, out):
    times = {"n" * 255: 0, "early": -(10**18), "late": 2**63 + 10**9}
    for name, time in times.items():
        os.utime(write(raw / name, name[5:].encode()), ns=(time, time))
    write(raw.joinpath(*"d" * 256, "deep"), b"x")
    dascodecs.repack(raw, out, all_files=True)
    assert_restores(out, raw)
    for name in times:
        restored = raw.with_name("restored") / name
        assert restored.stat().st_mtime_ns == (raw / name).stat().st_mtime_ns


def test_the_slowest_rate_may_have_many_digits(raw, out):
    large_files.npy(raw / "a.npy", (3, 2))
    dascodecs.repack(raw, out, sample_rate=1.2345678e-6, start_time="1970-01-01")
    times = dascodecs.open_archive(out)["time"].values.astype("i8")
    assert times.tolist() == [round(Fraction(row * 10**22, 12345678)) for row in range(3)]
    assert_restores(out, raw)


def test_a_record_that_could_not_be_read_back_is_never_written(raw, out, monkeypatch):
    recording(raw / "a.h5", 0)
    dascodecs.repack(raw, out)
    before, entry = files_in(out), store_plan.Entry
    recording(raw / "b.h5", 1)
    monkeypatch.setattr(
        store_plan, "Entry", lambda *a, **k: replace(entry(*a, **k), modified_ns=2**92)
    )
    with pytest.raises(dascodecs.LimitError, match="records cannot hold"):
        dascodecs.repack(raw, out)
    assert files_in(out) == before


def test_a_web_folder_that_holds_itself_is_refused(raw, out):
    recording(raw / "a.h5", 0)
    (raw / "again").symlink_to(".")
    with web_server(raw) as web, pytest.raises(dascodecs.SourceError, match="32 folders deep"):
        dascodecs.repack(f"{web.url}/", out)


@pytest.mark.parametrize("kind", ["url", "store"])
def test_a_source_must_fit_in_scratch_space(kind, raw, out, tmp_path):
    large_files.npy(raw / "a.npy", (2**16, 16))
    dascodecs.repack(raw, tmp_path / "first.zarr")
    (scratch := tmp_path / "scratch").mkdir()
    source = f"local://{raw}/" if kind == "url" else tmp_path / "first.zarr"
    with files_of_at_most(2**19), pytest.raises(dascodecs.StoreError, match="File too large"):
        dascodecs.repack(source, out, scratch=scratch)
    assert list(scratch.iterdir()) == []
    dascodecs.repack(source, out, scratch=scratch)
    assert_restores(out, raw)


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_source_in_a_zip_file_must_pass_its_checksum(method, raw, out, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", method, compresslevel=0) as archive:
        archive.write(large_files.npy(raw / "a.npy", (500, 4)), "a.npy")
    content = bytearray((tmp_path / "a.zip").read_bytes())
    content[999] ^= 1
    with pytest.raises(dascodecs.DamagedStoreError, match="CRC"):
        dascodecs.repack(write(tmp_path / "a.zip", content), out)


@pytest.mark.parametrize("suffix", [".zarr", ".nc", ".mseed"])
def test_a_cut_that_does_not_fit_leaves_nothing(suffix, tmp_path):
    store = streamed(tmp_path / "store", signal((2**15, 16)))
    with files_of_at_most(2**16), pytest.raises(dascodecs.StoreError, match="File too large"):
        dascodecs.cut(store, tmp_path / f"a{suffix}")
    assert list(tmp_path.iterdir()) == [store]


@pytest.mark.parametrize("rate", [1e-6, 1000 / 3, 40000, 1e6])
def test_miniseed_takes_rates_up_to_a_megahertz(rate, tmp_path):
    store = streamed(tmp_path / "store", data := signal((50, 2)), rate)
    array = scanned(dascodecs.cut(store, tmp_path / "a.mseed").paths[0]).arrays[0]
    assert_same(values_of(array), data.astype("i4"))
    assert_same(times_of(array), dascodecs.open_archive(store)["time"].values.astype("i8"))


def test_miniseed_names_the_last_channel_that_it_can(tmp_path):
    store = streamed(tmp_path / "store", data := signal((4, 100001)), chunks=(4, 8192))
    report = dascodecs.cut(store, tmp_path / "a.mseed", channel=(99998, 99999))
    assert_same(values_of(scanned(report.paths[0]).arrays[0]), data[:, 99998:-1].astype("i4"))


def test_netcdf_takes_long_attributes_and_shortens_long_names(tmp_path):
    attrs = {"n" * 70000: 1, "n" * 70001: 2, "numbers": list(range(20000))}
    store = streamed(tmp_path / "store", signal((9, 2)), attrs=attrs)
    with h5py.File(dascodecs.cut(store, tmp_path / "a.nc").paths[0]) as file:
        assert {file.attrs["n" * 240], file.attrs["n" * 240 + "_"]} == {1, 2}
        assert file.attrs["numbers"].tolist() == attrs["numbers"]


@pytest.mark.parametrize(
    "dtype, size", [("f4", 3e38), ("f4", 1e-37), ("f8", 1e308), ("f8", 1e-307)]
)
def test_the_overview_spans_the_range_of_its_floats(dtype, size, tmp_path):
    data = np.resize(np.array([size, -size], dtype), (1024, 1))
    overview = dascodecs.open_overview(streamed(tmp_path / "store", data))
    assert [overview[name].item() / size for name in ("rms", "peak")] == pytest.approx(
        [1, 1], 0.011
    )


def test_an_overview_of_more_channels_than_fit_is_one_window(tmp_path, monkeypatch):
    monkeypatch.setattr(open_overview, "_MOST_CELLS", 3)
    store = streamed(tmp_path / "store", signal((5000, 4)))
    assert dascodecs.open_overview(store)["peak"].shape == (1, 4)


@pytest.mark.parametrize("shape", [(40, 2**17), (40, 2**17 + 1), (2**17 + 1, 40), (4097, 4096)])
def test_fast_lpc_takes_arrays_past_the_size_of_its_nodes(shape):
    data = np.random.default_rng(0).integers(-99, 99, shape, "i2")
    frame = dascodecs.FastLPC().encode(data)
    assert len(frame) < 0.55 * data.nbytes
    assert_same(dascodecs.decode(frame), data)


def test_folders_on_a_disk_may_be_of_any_depth(raw, out):
    recording(raw.joinpath(*"d" * 300, "a.h5"), 0)
    dascodecs.repack(raw, out)
    assert dascodecs.verify(out, sources=raw).ok
    (file,) = dascodecs.restore(out, raw.with_name("back"))
    assert (raw.with_name("back") / file.name).read_bytes() == (raw / file.name).read_bytes()
