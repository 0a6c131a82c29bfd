"""Proving a store whole, and getting the files back."""

import os
import shutil
from dataclasses import replace

import h5py
import hdf5plugin
import numpy as np
import pytest
import zarr

import dascodecs
from dascodecs.archive import kept, records
from dascodecs.archive.kept import HOLE, rebuild
from dascodecs.archive.kept.spans import Span
from dascodecs.errors import DamagedStoreError, OptionError, RestoreError
from dascodecs.packing.writing import keep
from tests.adapters.helpers import every_format, files_in
from tests.common import assert_same, noise, signal
from tests.formats import vendors
from tests.jobs.helpers import (
    assert_restores,
    read_data,
    read_manifest,
    recordings,
    write_archive,
    write_hdf5,
    write_manifest,
)


@pytest.fixture
def back(tmp_path):
    return tmp_path / "back"


@pytest.fixture
def stored(repack, raw, out):
    """Rows 0, 19, 24, 44 and 45 start part8, part9, part11, part12 and part13."""
    write_archive(raw, lengths=(19, 5, 0, 20, 1, 5))
    repack(plain=True)
    return out


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"chunks": (7, 13)},
        {"chunks": (1, 50)},
        {"chunks": (64, 64), "maxshape": (None, None), "fletcher32": True},
        {"dtype": ">i2", "chunks": (30, 50)},
        {"libver": "latest", "chunks": (7, 13)},
        {"userblock_size": 1024},
        {"userblock_size": 1024, "chunks": (7, 13)},
    ],
)
@pytest.mark.parametrize("time_axis", [0, 1])
def test_samples_are_stored_once_however_they_lie(raw, out, options, time_axis, monkeypatch):
    monkeypatch.setattr(keep, "_READ_BYTES", 64 << 6 * time_axis)
    monkeypatch.setattr(rebuild, "_PART_BYTES", 4096 >> 6 * time_axis)
    data, options = noise((100, 50), "i2"), dict(options)
    raw.mkdir()
    of_file = {key: options.pop(key) for key in ("libver", "userblock_size") if key in options}
    with h5py.File(raw / "a.h5", "w", **of_file) as file:
        file.create_dataset("x", data=data, **options)
    with (raw / "a.h5").open("ab") as file:
        file.write(b"bytes past the end")
    dascodecs.repack(raw, out, "ZigZagPFor", time_axis=time_axis, plain=True, chunks=(32, 32))
    assert_same(read_data(out), data.T.copy() if time_axis else data)
    assert read_manifest(out).files[0].kept.size < data.nbytes / 3
    assert_restores(out, raw)


def test_other_numbers_are_compressed_as_numbers(repack, raw, out):
    write_hdf5(write_hdf5(raw / "a.h5", signal((20, 8))), 10**15 + 977 * np.arange(50000), "stamps")
    repack(dataset="Acoustic")
    assert read_manifest(out).files[0].kept.size < 2000
    assert_restores(out, raw)


def test_chunks_that_were_never_written(repack, raw, out):
    write_hdf5(raw / "a.h5", None, shape=(40, 9), dtype="i2", chunks=(8, 4), fillvalue=7)
    with h5py.File(raw / "a.h5", "a") as file:
        file["Acoustic"][10:20, 5:] = 1
        expected = file["Acoustic"][:]
    assert_same(read_data(repack().dest), expected)
    assert_restores(out, raw)


def test_filter_that_may_be_lossy_keeps_the_whole_file(repack, raw, out):
    write_hdf5(raw / "a.h5", signal((40, 9), "f4") / 7, scaleoffset=1)
    repack()
    assert_restores(out, raw)


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "gzip", "chunks": (50, 20)},
        {"compression": "gzip", "shuffle": True, "fletcher32": True, "chunks": (30, 17)},
        {"compression": "lzf", "chunks": (128, 64), "maxshape": (None, None), "dtype": ">i2"},
        {"chunks": (30, 17), **hdf5plugin.Bitshuffle(cname="zstd")},
        {"compression": "szip", "chunks": (30, 17)},
        {"chunks": (30, 17), **hdf5plugin.Blosc()},
        {"chunks": (30, 17), **hdf5plugin.Blosc2()},
        {"chunks": (30, 17), **hdf5plugin.BZip2()},
        {"chunks": (30, 17), **hdf5plugin.LZ4()},
        {"chunks": (30, 17), **hdf5plugin.Zstd()},
    ],
)
def test_compressed_source(repack, raw, out, back, options):
    hdf5plugin.register()  # over netCDF4's filters, if another test has imported that
    data = signal((100, 40))
    with h5py.File(write_hdf5(raw / "a.h5", data, "g/x", {"a": [1, 2]}, **options), "a") as file:
        file["link"], file.attrs["reference"] = h5py.SoftLink("g/x"), file["g/x"].ref
        file["log"] = ["start", "stop"]
    repack(chunks=(64, 64))
    assert read_manifest(out).files[0].kept.size < data.nbytes / 3
    assert dascodecs.verify(out).proven == [("a.h5", "values")]
    (result,) = dascodecs.restore(out, back)
    assert (result.promise == "bytes") == (files_in(back) == files_in(raw))
    with h5py.File(back / "a.h5") as file, h5py.File(raw / "a.h5") as original:
        dataset = file[file.attrs["reference"]]
        assert_same(file["link"][:], original["g/x"][:])
        assert (dataset.name, dataset.attrs["a"].tolist()) == ("/g/x", [1, 2])
        assert (dataset.chunks, dataset._filters) == (options["chunks"], original["g/x"]._filters)
        assert file["log"][:].tolist() == [b"start", b"stop"]


def test_compressed_overlap(repack, raw, out, back):
    blocks = signal((5, 20, 9), "f4")
    vendors.febus(raw / "a.h5", blocks, chunks=(2, 8, 4), compression="gzip")
    repack()
    dascodecs.restore(out, back)
    with h5py.File(back / "a.h5") as file:
        assert_same(file["fa1/Source1/Zone1/StrainRate"][:], blocks)


def test_records_that_no_reader_would_take_are_not_written(repack, raw, out, monkeypatch):
    write_hdf5(raw / "a.h5", signal((40, 9)), attrs={"note": "x" * 5000})
    with (
        monkeypatch.context() as patch,
        pytest.raises(dascodecs.SourceError, match="over the limit"),
    ):
        patch.setattr(keep, "LARGEST_FRAME", 5000)
        repack(plain=True)
    with (
        monkeypatch.context() as patch,
        pytest.raises(dascodecs.LimitError, match="files-per-store"),
    ):
        patch.setattr(records, "_LARGEST_TEXT", 5000)
        repack(plain=True)
    repack(plain=True)
    assert_restores(out, raw)


def test_a_hole_cannot_be_of_any_size(repack, raw, out, monkeypatch):
    write_hdf5(raw / "a.h5", signal((40, 9)), compression="gzip")
    manifest = read_manifest(repack(plain=True).dest)
    manifest.files[0].size = 1 << 60
    write_manifest(out, manifest)
    endless = [Span(0, 1, 1 << 60, 0, HOLE)]
    monkeypatch.setattr(kept, "from_table", lambda table: endless)
    assert "more than the file's arrays can" in dascodecs.verify(out).problems[0].message


def test_lossy_store_restores_nothing(repack, raw, out, back):
    write_hdf5(raw / "a.h5", signal((40, 9), "f4"))
    repack(codec=dascodecs.BoundedError(3))
    report = dascodecs.verify(out)
    assert report.ok and report.lossy and not report.proven
    with pytest.raises(RestoreError, match="lossy"):
        dascodecs.restore(out, back)
    assert files_in(back) == {}


class TestRestore:
    def test_folders_names_and_times(self, repack, raw, out, back):
        for name in ("day 1/é.H5", "day 2/é.H5", os.fsdecode(b"day 2/caf\xe9.h5")):
            os.utime(write_hdf5(raw / name, signal((5, 3))), ns=(0, 1234567890123))
        repack()
        assert_restores(out, raw)
        assert [file.name for file in dascodecs.restore(out, back, only="day 1/*")] == [
            "day 1/é.H5"
        ]
        assert (back / "day 1/é.H5").stat().st_mtime_ns == 1234567890123
        with pytest.raises(OptionError, match="matches"):
            dascodecs.restore(out, back, only="day 3/*")

    def test_overwrites_nothing_unasked(self, stored, raw, back):
        dascodecs.restore(stored, back)
        assert all(file.found for file in dascodecs.restore(stored, back))
        (back / "part9.h5").write_text("mine")
        (back / "part8.h5").unlink()
        with pytest.raises(RestoreError, match=r"(?s)1 of 6 .*part9\.h5 is there already"):
            dascodecs.restore(stored, back)
        assert files_in(back) == files_in(raw) | {"part9.h5": b"mine"}
        files = dascodecs.restore(stored, back, overwrite=True)
        (aside,) = (file.replaced for file in files if file.replaced)
        assert files_in(back) == files_in(raw) | {aside: b"mine"}

    @pytest.mark.parametrize("name", ["../x.h5", "{}/x.h5", "a/../../x.h5", "link/x.h5", "", "a\0"])
    def test_writes_only_inside_outdir(self, stored, tmp_path, back, name):
        manifest = read_manifest(stored)
        manifest.files[0].name = name.format(tmp_path)
        write_manifest(stored, manifest)
        back.mkdir()
        (back / "link").symlink_to(tmp_path)
        with pytest.raises(RestoreError, match="outside"):
            dascodecs.restore(stored, back, overwrite=True)
        assert not list(tmp_path.glob("x.h5"))

    def test_link_in_the_way_is_replaced_not_followed(self, stored, tmp_path, back):
        back.mkdir()
        (tmp_path / "mine").write_text("mine")
        (back / "part8.h5").symlink_to(tmp_path / "mine")
        dascodecs.restore(stored, back, overwrite=True)
        assert (tmp_path / "mine").read_text() == "mine"

    def test_does_not_write_through_an_external_link(self, repack, raw, out, back, tmp_path):
        options = {"compression": "gzip", "chunks": (5, 3)}
        other = write_hdf5(tmp_path / "other.h5", np.zeros((5, 3), "i2"), **options)
        with h5py.File(write_hdf5(raw / "a.h5", signal((5, 3)), **options), "a") as file:
            file["away"] = h5py.ExternalLink(str(other), "/Acoustic")
        repack()
        manifest, before = read_manifest(out), other.read_bytes()
        manifest.files[0].arrays[0] = replace(manifest.files[0].arrays[0], name="/away")
        write_manifest(out, manifest)
        with pytest.raises(RestoreError, match="does not hold /away"):
            dascodecs.restore(out, back)
        assert other.read_bytes() == before

    def test_damage_costs_only_its_files(self, stored, raw, back):
        shutil.rmtree(stored / "data/c/2")
        with pytest.raises(RestoreError, match="data/c/2/0 is missing") as caught:
            dascodecs.restore(stored, back)
        lost = {file.name for file in caught.value.files if file.failure}
        assert lost == {"part11.h5", "part12.h5", "part13.h5"}
        assert files_in(back) == {k: v for k, v in files_in(raw).items() if k not in lost}

    def test_wrong_hash_leaves_no_file(self, stored, back):
        manifest = read_manifest(stored)
        manifest.files[0].kept = replace(manifest.files[0].kept, proof="0" * 64)
        write_manifest(stored, manifest)
        assert dascodecs.verify(stored, quick=True).ok
        assert dascodecs.verify(stored).affected == ["part8.h5"]
        with pytest.raises(RestoreError, match="SHA-256"):
            dascodecs.restore(stored, back)
        assert len(files_in(back)) == 5


class TestVerify:
    @every_format
    @pytest.mark.parametrize("harm", ["delete", "flip", "cut"])
    def test_harm_to_any_object_is_found(self, repack, raw, out, zarr_format, harm):
        write_archive(raw, lengths=(19, 5), channels=9)
        repack(zarr_format=zarr_format, plain=True)
        shutil.rmtree(raw)
        for name, content in files_in(out).items():
            middle = len(content) // 2
            flipped = content[:middle] + bytes([content[middle] ^ 0x40]) + content[middle + 1 :]
            (out / name).write_bytes(flipped if harm == "flip" else content[:middle])
            if harm == "delete":
                (out / name).unlink()
            assert not dascodecs.verify(out, quick=True), name
            (out / name).write_bytes(content)
        assert dascodecs.verify(out)

    @pytest.mark.parametrize(
        ("key", "numbers"),
        [
            ("data/c/0/1", [8]),
            ("data/c/1/0", [8, 9, 11]),
            ("archive/files/1", [9]),
            ("time/c/0", [8, 9, 11, 12, 13]),
        ],
    )
    def test_names_the_files_affected(self, stored, key, numbers):
        (stored / key).unlink()
        report = dascodecs.verify(stored)
        assert report.affected == [f"part{number}.h5" for number in numbers]
        assert [problem.message for problem in report.problems] == [f"{stored}: {key} is missing"]

    def test_sound_shard_in_the_wrong_place(self, stored):
        shutil.copy(stored / "data/c/1/0", stored / "data/c/0/0")
        assert dascodecs.verify(stored, quick=True).affected == ["part8.h5"]

    def test_attributes_may_be_added_but_not_changed(self, stored):
        zarr.open_group(str(stored)).attrs["site"] = "north"
        assert dascodecs.verify(stored).ok
        zarr.open_array(str(stored / "time")).attrs["long_name"] = "other"
        assert not dascodecs.verify(stored).ok

    @pytest.mark.parametrize(
        "change",
        [
            lambda m: m["files"][0].update(size="large"),
            lambda m: m["files"][0].update(kept=None),
            lambda m: m["files"][1]["arrays"][0].update(first_row=0),
            lambda m: m["files"][1]["arrays"][0].update(track=-1),
            lambda m: m["files"][1]["arrays"][0].update(dtype="O"),
            lambda m: m["tracks"][0].update(chunks=[0, 8]),
            lambda m: m["tracks"][0].update(rows=1 << 60),
            lambda m: m["tracks"][0]["kind"].update(dtype="S9"),
            lambda m: m.pop("settings"),
        ],
    )
    def test_manifest_is_not_trusted(self, stored, back, change):
        path = stored / "archive/manifest"
        change(parsed := records.parse_frame(path.read_bytes()))
        for copy in path, stored / "archive/copy/manifest":
            copy.write_bytes(records.to_frame(parsed))
        assert "manifest is damaged" in dascodecs.verify(stored).problems[0].message
        with pytest.raises(DamagedStoreError):
            dascodecs.restore(stored, back)

    def test_newer_store(self, stored):
        write_manifest(stored, replace(read_manifest(stored), version=3))
        with pytest.raises(dascodecs.TooNewError):
            dascodecs.verify(stored)


def test_a_pattern_that_matches_nothing_is_named(raw, out, tmp_path):
    recordings(raw, 1)
    dascodecs.repack(raw, out)
    with pytest.warns(UserWarning, match=r"matches f7\.h5"):
        assert len(dascodecs.restore(out, tmp_path / "back", only=["f0.h5", "f7.h5"])) == 1
