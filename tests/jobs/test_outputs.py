"""Every output takes the lock, and keeps out of stores."""

import errno
import os
import tempfile

import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client

import dascodecs
from dascodecs.formats.rebuilding import ScratchError, scratch_file
from tests.adapters.helpers import files_in, loopback_cluster, needs_zarr3
from tests.jobs.helpers import recordings, write

JOBS = ["a.nc", "a.mseed", "a.zarr", "hdf5", "restore", pytest.param("shards", marks=needs_zarr3)]


@pytest.fixture(scope="module")
def threads():
    with loopback_cluster(processes=False) as cluster, Client(cluster, set_as_default=False) as it:
        yield it


@pytest.fixture
def run(raw, out, threads):
    """Run a job whose output has the job's name, in some folder."""
    recordings(raw, 2)
    dascodecs.repack(raw, out)

    def call(job, folder, **options):
        path = folder / job
        if job == "restore":
            return dascodecs.restore(out, path, overwrite=True, **options)
        if job == "hdf5":
            return dascodecs.repack(raw, path, client=threads, to="hdf5", overwrite=True, **options)
        if job == "shards":
            return dascodecs.write_shards(da.arange(9), path, client=threads, overwrite=True)
        return dascodecs.cut(out, path, overwrite=True, **options)

    return call


@pytest.mark.parametrize("job", JOBS[:-1])
def test_a_second_job_on_one_output_is_refused(run, job, tmp_path):
    refusals = []

    def meanwhile(stage, done, total):
        if stage != "scan" and not refusals:
            with pytest.raises(dascodecs.StoreError, match="another writer") as caught:
                run(job, tmp_path / "made")
            refusals.append(str(caught.value))
            run("other.nc", tmp_path / "made")

    run(job, tmp_path / "made", progress=meanwhile)
    assert refusals == [f"{tmp_path / 'made' / job} is being written by another writer"]
    assert not list(tmp_path.rglob("*.partial"))


@pytest.mark.parametrize("job", JOBS)
def test_a_store_that_is_being_written_is_left_alone(run, job, tmp_path):
    with dascodecs.StreamWriter(tmp_path / "made" / job, 4, "i2", 10) as writer:
        before = files_in(tmp_path / "made")
        with pytest.raises(dascodecs.DascodecsError, match=r"another writer|is a store"):
            run(job, tmp_path / "made")
        assert files_in(tmp_path / "made") == before
        writer.write(np.ones((5, 4), "i2"))


@pytest.mark.parametrize("job", JOBS)
def test_no_output_lies_in_a_store(run, job, raw, tmp_path):
    store = dascodecs.repack(raw, tmp_path / "other.zarr").dest
    before = sorted(store.rglob("*"))
    with pytest.raises(dascodecs.OptionError, match="is a store"):
        run(job, store / "archive/deeper")
    assert sorted(store.rglob("*")) == before


def test_a_cut_does_not_join_a_folder_of_stores(run, raw, tmp_path):
    folder = dascodecs.repack(raw, tmp_path / "campaign", files_per_store=1).dest
    with pytest.raises(dascodecs.OptionError, match="folder of stores"):
        run("a.zarr", folder)
    run("a.nc", folder)


@needs_zarr3
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_shards_delete_only_what_the_old_metadata_accounts_for(run, tmp_path, zarr_format):
    store = tmp_path / "made/shards"
    zarr.create_array(store, data=np.arange(1, 7), chunks=(2,), zarr_format=zarr_format)
    users = dict.fromkeys(("3", "c/3", "c/01", "c/notes.txt", ".mine.partial"), b"mine")
    for key, content in users.items():
        write(store / key, content)
    with pytest.warns(UserWarning, match="more than its arrays"):
        run("shards", store.parent)
    (kept,) = store.parent.glob("shards.replaced-*")
    assert files_in(kept) == users


@needs_zarr3
def test_shards_keep_a_store_with_an_array_that_they_do_not_replace(run, tmp_path):
    store = tmp_path / "made/shards"
    zarr.open_group(store).create_array("picks", data=np.arange(1, 7))
    before = files_in(store)
    with pytest.warns(UserWarning, match="'picks' that the new one lacks"):
        run("shards", store.parent)
    (kept,) = store.parent.glob("shards.replaced-*")
    assert files_in(kept) == before


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_a_full_temporary_folder_is_blamed_and_not_the_store(tmp_path, monkeypatch, is_wrapped):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    error = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    if is_wrapped:
        error = dascodecs.StoreError("HDF5 cannot write (errno = 28, error message = ...)")
    with pytest.raises(ScratchError, match="TMPDIR") as caught, scratch_file():
        raise error
    assert str(tmp_path) in str(caught.value)
    with pytest.raises(dascodecs.DamagedStoreError), scratch_file():
        raise dascodecs.DamagedStoreError("a chunk is missing")
    assert list(tmp_path.iterdir()) == []


def test_a_cut_does_not_replace_a_linked_store_that_it_reads(run, out, tmp_path):
    (tmp_path / "view").mkdir()
    (tmp_path / "view/a.zarr").symlink_to(out)
    with pytest.raises(dascodecs.OptionError, match="lie in one another"):
        dascodecs.cut(tmp_path / "view", out, overwrite=True)
