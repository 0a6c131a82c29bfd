"""Stores of the first release grow as they are, and are corrected by repacking them."""

import os
import shutil
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest

import dascodecs
from tests.common import assert_same, signal
from tests.formats import vendors
from tests.golden.manifest import STORES
from tests.jobs.helpers import command, read_data, read_manifest


@pytest.fixture
def released(tmp_path):
    def copy(name):
        for store in Path(os.environ.get("DASCODECS_RELEASED", tmp_path)).glob(f"f5c8279/{name}"):
            return shutil.copytree(store, tmp_path / name)
        pytest.skip("set DASCODECS_RELEASED to the folder of released data")

    return copy


def first_file(store, folder):
    return folder / dascodecs.restore(store, folder)[0].name


def edited_tdms(original, name, seconds, **added):
    """A later copy, with something added to some of its float64 properties."""
    content = bytearray(original.read_bytes())
    edits = [(key, "<q", 12, seconds) for key in ("GPSTimeStamp", "CPUTimeStamp")]
    for key, form, skip, more in edits + [(key, "<d", 4, x) for key, x in added.items()]:
        at = content.index(struct.pack("<I", len(key)) + key.encode()) + 4 + len(key) + skip
        struct.pack_into(form, content, at, struct.unpack_from(form, content, at)[0] + more)
    original.with_name(name).write_bytes(content)
    return original.with_name(name)


@pytest.mark.slow
def test_silixa_keeps_its_distances_until_it_is_repacked(released, raw, out):
    original = first_file(store := released("tdms.zarr"), raw)
    before = dascodecs.open_archive(store).load()
    assert "SUSPECT" in command("info", store)
    moved = {"Start Distance (m)": 5, "Stop Distance (m)": 5}
    for seconds in 60, 120:
        for change, words in (moved, "channel 0 at"), ({"GaugeLength": 2}, "gauge_length 12"):
            other = edited_tdms(original, "other.tdms", seconds, **change)
            assert words in command("repack", other, store, code=1)
        said = command("repack", edited_tdms(original, f"{seconds}.tdms", seconds), store)
        assert "old coordinates" in said
        assert "repack OLD NEW" in said
    assert read_manifest(store).version == 2
    assert "first channel is at -120.021 m" in command("info", store)
    assert_same(read_data(store), np.tile(before["data"].values, (3, 1)))
    assert np.array_equal(dascodecs.open_archive(store)["distance"], before["distance"])

    dascodecs.repack(store, out, "ZigZagPFor")
    content = original.read_bytes()
    (start,) = struct.unpack_from("<d", content, content.index(b"Start Distance (m)") + 22)
    assert dascodecs.open_archive(out)["distance"].values[0] == start
    assert "SUSPECT" not in command("info", out)
    assert dascodecs.verify(out, sources=store).ok


def test_febus_gains_every_row_of_a_new_file(released, raw, out):
    original = first_file(store := released("febus.zarr"), raw)
    before = dascodecs.open_archive(store).load()
    with h5py.File(later := shutil.copy(original, raw / "later.h5"), "a") as file:
        file["fa1-20050027/Source1/time"][...] += 60
        rows = file["fa1-20050027/Source1/Zone1/SR_Valencia"][...].reshape(-1, 100)
    dascodecs.repack(later, store)
    assert_same(read_data(store), np.concatenate([before["data"].values, rows]))
    assert dascodecs.open_archive(store).attrs["data_units"] == before.attrs["data_units"]
    assert "half of each Febus block" in command("info", store)
    dascodecs.repack(store, out, "ZigZagPFor")
    assert_same(read_data(out), np.concatenate([rows, rows]))


def test_units_that_are_spelled_otherwise_join_in_a_store_and_in_a_folder(raw, tmp_path):
    folder, rows = tmp_path / "stores", signal((30, 12))
    store = shutil.copytree(STORES / "v1-repacked-prodml.zarr", folder / "a.zarr")
    dascodecs.repack(vendors.prodml(raw / "e.h5", rows, start=120), folder / "e.zarr")
    assert len(dascodecs.open_archive(folder)["time"]) == 100
    assert "'rad'" in command(
        "repack", vendors.prodml(raw / "x.h5", rows, 60, unit="rad"), store, code=1
    )
    assert "distance" in command(
        "repack", vendors.prodml(raw / "y.h5", rows, 60, locus=1), store, code=1
    )
    dascodecs.repack(vendors.prodml(raw / "d.h5", rows, start=60), store)
    assert len(dascodecs.open_archive(folder)["time"]) == 130
    assert read_manifest(store).first_release_files == 3
