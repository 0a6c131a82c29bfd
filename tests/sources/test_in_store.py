"""One of our stores as the source of another."""

import os
import shutil
import zlib

import h5py
import numpy as np
import pytest

import dascodecs
from dascodecs.sources.source_file import SourceFile
from tests.adapters.helpers import files_in
from tests.common import assert_same, signal
from tests.jobs.helpers import (
    SMALL,
    command,
    read_data,
    read_manifest,
    read_times,
    recording,
    recordings,
    restored,
    write,
    write_archive,
    write_hdf5,
)

pytestmark = pytest.mark.usefixtures("scratch")


@pytest.fixture
def old(tmp_path):
    return tmp_path / "old.zarr"


def records(store):
    return sorted(
        (
            e.name,
            e.revision,
            e.modified_ns,
            e.supersedes,
            e.same_as is None,
            e.reason,
            len(e.arrays),
        )
        for e in read_manifest(store).files
    )


def test_every_file_link_and_version_comes_along(raw, old, out):
    recordings(raw, 6)
    recording(raw / "unlike.h5", 2, dtype="f4")
    write(raw / "logs/a.log", b"one")
    write(raw / "broken.h5", b"")
    (raw / "latest.h5").symlink_to("f5.h5")
    dascodecs.repack(raw, old, all_files=True, **SMALL)
    recording(raw / "f5.h5", 5, rows=150)
    for content in b"one, two", b"other", b"one":
        write(raw / "logs/a.log", content)
        dascodecs.repack(raw, old, all_files=True)
    recording(raw / "f0.h5", 20)
    dascodecs.repack(raw, old, all_files=True)

    report = dascodecs.repack(old, out, "LPCEntropy")
    assert (type(report.codec).__name__, report.left_out) == ("LPCEntropy", ())
    assert records(out) == records(old)
    assert restored(out, all_versions=True) == restored(old, all_versions=True)
    assert_same(read_data(out), read_data(old))
    assert dascodecs.verify(out, sources=[old, raw]).ok
    assert "Nothing new" in command("repack", old, out)
    assert "Nothing new" in command("repack", raw, out, "--all")


def test_it_resumes_and_verify_misses_what_is_not_there_yet(raw, old, out, monkeypatch):
    data = recordings(raw, 6)
    dascodecs.repack(raw, old, **SMALL)
    shutil.rmtree(raw)

    def stop(stage, done, total):
        if stage == "write":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dascodecs.repack(old, out, progress=stop)
    assert [path.name for path in dascodecs.verify(out, sources=old).lacking] == ["f4.h5", "f5.h5"]
    names, fetch = [], SourceFile.fetch
    monkeypatch.setattr(
        SourceFile, "fetch", lambda file, to: names.append(to.name) or fetch(file, to)
    )
    dascodecs.repack(old, out)
    assert sorted(names) == ["f4.h5", "f5.h5"]
    assert_same(read_data(out), data)
    command("verify", out, "--sources", old)


def test_a_file_that_comes_back_only_with_its_values(raw, old, out, tmp_path):
    data = signal((200, 16))
    raw.mkdir()
    with h5py.File(raw / "a.h5", "w") as file:
        dataset = file.create_dataset("x", data.shape, "i2", chunks=(100, 16), compression="gzip")
        for top in 0, 100:  # at a level that HDF5 will not choose again
            dataset.id.write_direct_chunk((top, 0), zlib.compress(data[top : top + 100], 0))
    dascodecs.repack(raw, old)
    assert restored(old) != files_in(raw)
    dascodecs.repack(old, out)
    dascodecs.repack(out, third := tmp_path / "third.zarr")
    for store in out, third:
        assert dascodecs.verify(store, sources=[raw, old]).ok
        assert dascodecs.restore(store, tmp_path / store.stem)[0].promise == "values"
        assert_same(read_data(store), data)
        assert dascodecs.repack(raw, store).sources == ()
    (out / "archive/files/0").unlink()
    assert dascodecs.repair(out, raw).ok
    assert dascodecs.verify(out, sources=raw).ok


def test_the_clock_and_the_reading_options_are_the_old_ones_unless_given(raw, old, out, tmp_path):
    data = signal((60, 8))
    for number in range(6):
        write_hdf5(raw / f"{number}.h5", data[10 * number :][:10].T)
    dascodecs.repack(raw, old, time_axis=1, sample_rate=10, start_time="2024-05-01")
    start = np.datetime64("2024-05-01", "ns").astype("i8")
    for store, options, rows, step in (
        (out, {}, data, 10**8),
        (tmp_path / "rate.zarr", {"sample_rate": 100}, data, 10**7),
        (tmp_path / "axis.zarr", {"time_axis": 0}, np.hstack(np.split(data, 6)).T, 10**8),
    ):
        dascodecs.repack(old, store, **options)
        assert_same(read_data(store), np.ascontiguousarray(rows))
        assert np.array_equal(read_times(store), start + step * np.arange(len(rows)))


def test_a_folder_of_stores(raw, out, tmp_path):
    data, folder = recordings(raw, 5), tmp_path / "stores"
    write(raw / "a.log", b"one")
    dascodecs.repack(raw, folder, files_per_store=2, all_files=True)
    dascodecs.repack(folder, out)
    assert_same(read_data(out), data)
    assert restored(out) == files_in(raw)
    assert dascodecs.verify(out, sources=folder).ok
    assert len(dascodecs.repack(out, tmp_path / "again", files_per_store=3).stores) == 3
    shutil.rmtree(folder / "f2.zarr")
    assert "f2.zarr" in command("repack", folder, tmp_path / "b.zarr", code=1)


def test_a_damaged_store_is_named(raw, old, out):
    recordings(raw, 6)
    dascodecs.repack(raw, old, **SMALL)
    os.remove(old / "archive/files/5")
    said = command("repack", old, out, "--all", code=1)
    assert "f5.h5" in said
    assert str(old) in said
    assert dascodecs.repair(old, raw).ok
    dascodecs.repack(old, out)
    assert dascodecs.verify(out, sources=raw).ok


def test_a_store_without_its_manifest_is_not_taken_for_a_folder_of_files(raw, old, out):
    recordings(raw, 1)
    dascodecs.repack(raw, old)
    for key in "archive/manifest", "archive/copy/manifest":
        (old / key).unlink()
    assert "manifest" in command("repack", old, out, "--all", code=1)


def test_a_file_keeps_its_kind_of_hash(raw, old, out):
    recordings(raw, 1)
    dascodecs.repack(raw, old, digest="blake3")
    dascodecs.repack(old, out)
    assert read_manifest(out).files[0].kept.algorithm == "blake3"
    assert dascodecs.verify(out, sources=[old, f"local://{raw}"]).ok


def test_lossy_and_streamed_stores_are_refused(raw, old, out, tmp_path):
    recording(raw / "a.h5", 0, dtype="f4")
    dascodecs.repack(raw, old, dascodecs.BoundedError(0.5))
    assert f"{old}: the codec is lossy" in command("repack", old, out, code=1)
    with dascodecs.StreamWriter(stream := tmp_path / "live.zarr", 8, "i2", 100) as writer:
        writer.write(signal((10, 8)))
    assert "streamed" in command("repack", stream, out, code=1)
    assert not out.exists()


def test_a_store_is_not_its_own_source(raw, old):
    write_archive(raw)
    dascodecs.repack(raw, old)
    before = files_in(old)
    for dest in old, old / "inner.zarr", old.parent:
        assert "overlaps" in command("repack", old, dest, "--overwrite", code=1)
    assert "proves nothing" in command("verify", old, "--sources", old, code=1)
    assert files_in(old) == before
