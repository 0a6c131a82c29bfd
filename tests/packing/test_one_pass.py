"""Blocks that take their samples from the reading that hashes the file."""

import os
import shutil
from pathlib import Path

import blake3
import h5py
import numpy as np
import pytest

import dascodecs
from dascodecs.archive import hashes
from dascodecs.archive.reader import Reader
from dascodecs.errors import MismatchError, OptionError, SourceError
from dascodecs.formats import hdf5, hdf5_spans, span_samples
from dascodecs.packing.writing import keep, one_pass, write
from dascodecs.parallel import pools, spread
from dascodecs.storage import Folder
from tests.adapters.helpers import files_in
from tests.common import assert_same, signal
from tests.jobs.helpers import assert_restores, read_data, read_manifest, write_hdf5

OPTIONS = {"chunks": (16, 8), "shards": (32, 16), "plain": True, "codec": "ZigZagPFor"}
ENDS = (0, 100, 103, 110, 200)


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    """Small files are treated as large ones are, on more threads than most machines have."""
    monkeypatch.setattr(keep, "SMALL_FILE_BYTES", 0)
    monkeypatch.setattr(keep, "_LEAST_SHARE", 0)
    monkeypatch.setattr(keep, "_READ_BYTES", 500)
    monkeypatch.setattr(spread, "_WORTH_SHARING_BYTES", 0)
    monkeypatch.setattr("dascodecs.archive.kept.bands._LEAST_BYTES", 0)
    monkeypatch.setattr(pools, "cores", lambda: 3)
    monkeypatch.setattr(spread, "cores", lambda: 7)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


def write_files(raw, dtype="i2", **layout):
    data = signal((ENDS[-1], 21)).astype(dtype)
    raw.mkdir()
    for number, part in enumerate(np.split(data, ENDS[1:-1])):
        if layout.get("npy"):
            np.save(raw / f"{number}.npy", part)
        else:
            write_hdf5(raw / f"{number}.h5", part, **layout)
    return data


def forbid_second_readings(monkeypatch):
    """Only the check of a first and a last row may read samples by themselves."""
    for kind in hdf5.Hdf5Samples, span_samples.SpanSamples:

        def read_into(self, out, at, rows, channels, real=kind.read_into):
            assert len(out) == 1
            real(self, out, at, rows, channels)

        monkeypatch.setattr(kind, "read_into", read_into)


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"dtype": ">f4"},
        {"npy": True},
        {"chunks": (3, 5), "fletcher32": True},
        {"chunks": (3, 8)},
    ],
)
def test_same_store_as_from_two_readings(raw, out, tmp_path, monkeypatch, layout):
    data, files = write_files(raw, **layout), sorted(raw.iterdir())
    with monkeypatch.context() as patch:
        forbid_second_readings(patch)
        dascodecs.repack(files, out, **OPTIONS)
    assert_same(read_data(out), data.astype(data.dtype.newbyteorder("<")))
    assert_restores(out, raw)
    monkeypatch.setattr(keep.KeepTask, "feeds_blocks", False)
    assert files_in(dascodecs.repack(files, tmp_path / "twice", **OPTIONS).dest) == files_in(out)


@pytest.mark.parametrize("tops", [(0, 20), (30, 20, 10, 0)])
def test_chunks_that_are_missing_or_out_of_order(raw, out, tops):
    raw.mkdir()
    data = np.full((40, 21), 7, "i2")
    with h5py.File(raw / "a.h5", "w", rdcc_nbytes=0) as file:
        dataset = file.create_dataset("x", data.shape, "i2", chunks=(10, 21), fillvalue=7)
        for top in tops:
            dataset[top : top + 10] = data[top : top + 10] = signal((10, 21)) + top
    dascodecs.repack(raw, out, **OPTIONS)
    assert_same(read_data(out), data)
    assert_restores(out, raw)


@pytest.mark.parametrize("limit", ["_BAND_BYTES", "_HELD_BYTES"])
def test_what_is_too_large_to_hold_is_read_again(raw, out, monkeypatch, limit):
    data = write_files(raw)
    monkeypatch.setattr(one_pass, limit, 0)
    dascodecs.repack(raw, out, **OPTIONS)
    assert_same(read_data(out), data)
    assert_restores(out, raw)


def test_wrong_offset_is_found_out(raw, out, monkeypatch):
    write_files(raw)
    real = hdf5_spans.stored_chunks
    monkeypatch.setattr(
        hdf5_spans, "stored_chunks", lambda *a: [c._replace(offset=c.offset - 2) for c in real(*a)]
    )
    with pytest.raises(MismatchError, match="not where"):
        dascodecs.repack(raw, out, **OPTIONS)
    assert not dascodecs.verify(out)


def test_file_that_changes_between_bands(raw, out, monkeypatch):
    write_files(raw)
    real = one_pass._Pass._fill

    def fill(self, target, wanted):
        if wanted[0].start == 32:
            os.utime(raw / "0.h5", ns=(1, 1))
        real(self, target, wanted)

    monkeypatch.setattr(one_pass._Pass, "_fill", fill)
    with pytest.raises(SourceError, match=r"0\.h5: changed while"):
        dascodecs.repack(raw, out, **OPTIONS)
    assert not dascodecs.verify(out)


@pytest.mark.parametrize("key", ["data/c/0/0", "data/c/1/1", "data/c/3/0", "archive/files/0"])
def test_resumed_with_any_part_left(raw, out, tmp_path, monkeypatch, key):
    write_files(raw, chunks=(3, 8))
    put = Folder.put

    def failing(self, name, parts):
        if name == key:
            raise dascodecs.StoreError("the disk is gone")
        return put(self, name, parts)

    with monkeypatch.context() as patch, pytest.raises(dascodecs.StoreError, match="gone"):
        patch.setattr(Folder, "put", failing)
        dascodecs.repack(raw, out, **OPTIONS)
    dascodecs.repack(raw, out, **OPTIONS)
    assert files_in(out) == files_in(dascodecs.repack(raw, tmp_path / "b", **OPTIONS).dest)


def test_batches_on_a_cluster(raw, out, tmp_path, monkeypatch, client):
    write_files(raw)
    expected = files_in(dascodecs.repack(raw, tmp_path / "threads", **OPTIONS).dest)
    monkeypatch.setattr(write, "_LEAST_BATCH_BYTES", 5000)
    assert files_in(dascodecs.repack(raw, out, client=client, **OPTIONS).dest) == expected


def test_verify_reads_each_chunk_once(raw, out, monkeypatch):
    write_files(raw)
    dascodecs.repack(raw, out, **OPTIONS)
    read, each = [], Reader._each

    def counting(self, *arguments):
        for chunk, frame in each(self, *arguments):
            read.append((self.grid.path, chunk))
            yield chunk, frame

    monkeypatch.setattr(Reader, "_each", counting)
    report = dascodecs.verify(out)
    assert report.ok and report.chunks == 13 * 3 + 2
    assert sorted(c for path, c in read if path == "data") == list(np.ndindex(13, 3))


class TestDigest:
    @pytest.fixture
    def mixed(self, raw, out):
        write_files(raw)
        (raw / "notes.log").write_text("begun")
        dascodecs.repack([raw / "0.h5", raw / "1.h5"], out, **OPTIONS)
        dascodecs.repack(raw, out, digest="blake3", all_files=True, **OPTIONS)
        return out

    def test_each_record_names_its_hash(self, raw, mixed):
        kept = {entry.name: entry.kept for entry in read_manifest(mixed).files}
        assert (kept["1.h5"].algorithm, kept["1.h5"].blake3) == ("sha256", None)
        assert kept["2.h5"].blake3 == blake3.blake3((raw / "2.h5").read_bytes()).hexdigest()
        assert dascodecs.verify(mixed, sources=raw).ok
        assert_restores(mixed, raw)

    def test_moved_changed_and_grown_files(self, raw, mixed, tmp_path):
        moved = shutil.copytree(raw, tmp_path / "moved", copy_function=shutil.copy)
        assert len(dascodecs.repack(moved, mixed, all_files=True, **OPTIONS).already) == 5
        with h5py.File(moved / "3.h5", "a") as file:
            file["Acoustic"][0, 0] += 1
        assert list(dascodecs.verify(mixed, sources=moved).lacking) == [moved / "3.h5"]
        (raw / "notes.log").write_text("begun, and ended")
        dascodecs.repack(raw, mixed, all_files=True, **OPTIONS)
        assert_restores(mixed, raw)

    def test_repair_keeps_the_hash(self, raw, mixed):
        expected = read_manifest(mixed).files
        for key in "archive/files/0", "archive/files/3", "data/c/3/0":
            Path(mixed, key).unlink()
        assert dascodecs.repair(mixed, raw).problems == ()
        assert read_manifest(mixed).files == expected

    def test_compressed_source(self, raw, out):
        write_files(raw, ">i2", compression="gzip")
        dascodecs.repack(raw, out, digest="blake3", **OPTIONS)
        assert dascodecs.verify(out, sources=raw).ok

    def test_unknown_name(self, raw, out):
        with pytest.raises(OptionError, match="digest must be"):
            dascodecs.repack(raw, out, digest="md5")

    def test_report_says_when_the_hash_limits(self, raw, out, tmp_path, monkeypatch):
        write_files(raw)
        for seconds in 0, 3600:
            clock = property(lambda self, seconds=seconds: seconds, lambda self, value: None)
            monkeypatch.setattr(hashes.Hasher, "seconds", clock, raising=False)
            report = dascodecs.repack(raw, tmp_path / str(seconds), **OPTIONS)
            assert report.hash_limited == bool(seconds)


@pytest.mark.parametrize("dtype", ["i2", ">f4"])
def test_long_traces_are_read_in_parts(raw, out, dtype):
    data = signal((5000, 70)).astype(dtype)
    raw.mkdir()
    with h5py.File(raw / "a.h5", "w", userblock_size=512) as file:
        file["x"] = np.ascontiguousarray(data.T)
    dascodecs.repack(raw, out, "ZigZagPFor", time_axis=1, chunks=(512, 64), shards=(512, 64))
    assert_same(read_data(out), data.astype(data.dtype.newbyteorder("<")))
    assert_restores(out, raw)
