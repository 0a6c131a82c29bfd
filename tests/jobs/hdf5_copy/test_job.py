import os
from importlib import import_module

import h5py
import numpy as np
import pytest
import xarray as xr

import dascodecs
from dascodecs.hdf5 import plugin_path
from dascodecs.jobs.hdf5_copy import refilter
from dascodecs.storage import draft_name
from tests.adapters.helpers import files_in, run_python
from tests.common import assert_same, signal
from tests.jobs.hdf5_copy.files import write_plain

CODEC = dascodecs.ZigZagPFor()
NAMES = ["day 1/a.h5", "day 1/é.H5", "day 2/a.h5"]
CONVERT = import_module("dascodecs.jobs.hdf5_copy.convert")


@pytest.fixture
def files(tmp_path):
    return [write_plain(tmp_path / "in" / name, seed) for seed, name in enumerate(NAMES)]


@pytest.fixture
def dest(tmp_path):
    return tmp_path / "out"


def test_copies_keep_their_names_and_sources_are_unchanged(files, dest, client, tmp_path):
    before, calls = files_in(tmp_path / "in"), []
    report = refilter(files, dest, CODEC, client, progress=lambda *call: calls.append(call))
    assert files_in(tmp_path / "in") == before
    assert sorted(files_in(dest)) == NAMES
    for seed, output in enumerate(report.outputs):
        with h5py.File(output.path) as file:
            assert_same(file["data"][...], signal((400, 60), seed=seed))
    total = sum(map(len, before.values()))
    assert (calls[0], calls[-1], len(calls)) == (("write", 0, total), ("write", total, total), 4)
    assert report.ratio == total / sum(map(len, files_in(dest).values())) > 1.5


def test_a_second_run_writes_only_what_is_missing(files, dest, client):
    refilter(files, dest, CODEC, client)
    first = files_in(dest)
    (dest / NAMES[0]).rename(draft_name(dest / NAMES[0]))
    os.utime(dest / NAMES[1])
    report = refilter(files, dest, CODEC, client)
    assert [output.reused for output in report.outputs] == [False, True, True]
    assert files_in(dest) == first


@pytest.mark.parametrize("change", ["source", "codec", "chunks", "foreign", "damage"])
def test_another_file_in_the_way_needs_overwrite(files, dest, client, change):
    refilter(files, dest, CODEC, client)
    target = dest / NAMES[0]
    codec = dascodecs.LPCEntropy() if change == "codec" else CODEC
    chunks = (100, 1000) if change == "chunks" else None
    if change == "source":
        write_plain(files[0], seed=9)
    elif change == "foreign":
        target.write_text("notes")
    elif change == "damage":
        target.write_bytes(target.read_bytes()[:-50] + bytes(50))
    before = files_in(dest)
    with pytest.raises(dascodecs.StoreExistsError, match="overwrite"):
        refilter(files, dest, codec, client, chunks=chunks, skip_bad=True)
    assert files_in(dest) == before
    refilter(files, dest, codec, client, chunks=chunks, overwrite=True)
    with h5py.File(files[0]) as source, h5py.File(target) as copy:
        assert_same(copy["data"][...], source["data"][...])


@pytest.mark.parametrize("linked", [False, True])
def test_a_source_is_never_overwritten(files, dest, client, tmp_path, linked):
    dest.symlink_to(tmp_path / "in")
    before = files_in(tmp_path / "in")
    with pytest.raises(dascodecs.StoreError, match="would replace the source"):
        refilter(files, dest if linked else tmp_path / "in", CODEC, client, overwrite=True)
    assert files_in(tmp_path / "in") == before


@pytest.mark.parametrize("fault", ["empty", "text", "truncated", "missing", "chunk"])
def test_a_bad_source_is_named_or_skipped(files, dest, client, fault):
    bad = files[1]
    if fault == "chunk":
        with h5py.File(bad, "a") as file:
            data = file.create_dataset("z", (99999,), "i2", chunks=(99999,), compression=1)
            data.id.write_direct_chunk((0,), b"not deflate")
    elif fault == "missing":
        bad.unlink()
    else:
        bad.write_bytes({"empty": b"", "text": b"x" * 999}.get(fault, bad.read_bytes()[:-999]))
    with pytest.raises(dascodecs.SourceError, match=r"é\.H5"):
        refilter(files, dest, CODEC, client)
    report = refilter(files, dest, CODEC, client, skip_bad=True)
    assert list(report.skipped) == [bad]
    assert sorted(files_in(dest)) == [NAMES[0], NAMES[2]]
    with pytest.raises(dascodecs.SourceError, match="no file could be read"):
        refilter([bad], dest, CODEC, client, skip_bad=True)


@pytest.mark.parametrize("victim", ["copy", "source"])
def test_a_copy_that_cannot_be_trusted_is_not_published(files, dest, client, monkeypatch, victim):
    copy_file = CONVERT.copy_file

    def faulty(source, path, storage):
        notes = copy_file(source, path, storage)
        if victim == "source":
            os.utime(source.filename, (1, 1))
        else:
            with h5py.File(path, "r+") as file:
                file["data"][399, 59] ^= 1
        return notes

    monkeypatch.setattr(CONVERT, "copy_file", faulty)
    error, cause = (
        (dascodecs.SourceError, "changed")
        if victim == "source"
        else (dascodecs.MismatchError, "values")
    )
    with pytest.raises(error, match=cause):
        refilter(files, dest, CODEC, client)
    assert files_in(dest) == {}


def test_a_full_disk_is_not_blamed_on_the_source(files, dest):
    script = """if True:
        import pathlib, resource, sys, dascodecs
        from dascodecs.jobs.hdf5_copy.convert import convert, Storage
        resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
        try:
            convert(*map(pathlib.Path, sys.argv[1:]), Storage((1, 0, 0, 0), None), False)
        except dascodecs.StoreError as error:
            print(error)
    """
    assert "cannot write" in run_python("-B", "-c", script, files[0], dest / "a.h5").stdout
    assert files_in(dest) == {}


def test_bad_options_are_refused_before_anything_is_written(files, dest, client):
    with pytest.raises(dascodecs.OptionError, match="not ByteStreamSplit"):
        refilter(files, dest, dascodecs.ByteStreamSplit(), client)
    with pytest.raises(dascodecs.OptionError, match="positive"):
        refilter(files, dest, CODEC, client, chunks=(0, 5))
    with pytest.raises(dascodecs.SourceError, match="no files"):
        refilter([], dest, CODEC, client)
    with pytest.raises(dascodecs.StoreError, match="need a folder"):
        refilter(files, files[0], CODEC, client)
    assert not dest.exists()


@pytest.mark.slow
def test_a_netcdf4_file_stays_one(tmp_path, dest, client, monkeypatch):
    pytest.importorskip("netCDF4")
    ds = xr.Dataset(
        {"data": (("time", "distance"), signal((400, 60)), {"units": "rad"}), "name": "well é"},
        {"time": np.datetime64("2024-01-01", "ns") + np.arange(400).astype("m8[ns]")},
    )
    ds.to_netcdf(tmp_path / "a.nc", engine="netcdf4", encoding={"data": {"zlib": True}})
    refilter([tmp_path / "a.nc"], dest, dascodecs.LPCEntropy(), client)
    monkeypatch.setenv("HDF5_PLUGIN_PATH", plugin_path())
    script = """if True:
        import sys, xarray
        a, b = (xarray.load_dataset(path, engine="netcdf4") for path in sys.argv[1:])
        print(a.identical(b), list(a.variables) == list(b.variables), b["data"].encoding["zlib"])
    """
    output = run_python("-c", script, tmp_path / "a.nc", dest / "a.nc").stdout
    assert output.split() == ["True", "True", "False"]


def test_dascore_reads_the_copies_of_vendor_files(corpus, dest, client):
    dascore = pytest.importorskip("dascore")
    files = sorted((corpus / "vendor").glob("*5"))
    report = refilter(files, dest, dascodecs.LPCEntropy(), client)
    assert len(report.outputs) == 8
    for output in report.outputs:
        assert output.ratio > 1.1, output
        if output.source.name != "das_example.h5":  # a bare array, which DASCore does not know
            assert dascore.get_format(output.path) == dascore.get_format(output.source)
            original, copy = dascore.read(output.source)[0], dascore.read(output.path)[0]
            assert_same(copy.data, original.data)
            assert copy.coords == original.coords
