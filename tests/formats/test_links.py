"""HDF5 files that point at values elsewhere: in other files, or in themselves."""

import h5py
import numpy as np
import pytest

import dascodecs
from dascodecs.errors import SourceError
from dascodecs.formats.remarks import DOUBTS
from tests.common import assert_same, signal
from tests.formats.binary_files import scanned
from tests.jobs.helpers import prodml


@pytest.mark.parametrize("name", ["Acoustic", "deep/group/x"])
def test_a_link_to_another_file_is_named(tmp_path, name):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file[name] = h5py.ExternalLink("part.h5", "x")
    with pytest.raises(SourceError, match=f"/{name} is a link to another file"):
        scanned(path)
    with h5py.File(path, "a") as file:
        file["time"] = np.arange(600.0)
    (doubt,) = (note for note in scanned(path).notes if note.code in DOUBTS)
    assert f"/{name} is a link to another file" in str(doubt)


@pytest.mark.parametrize("seconds", [[0], [0, 60]], ids=["one run", "a gap"])
def test_a_netcdf_cut_can_be_repacked(raw, out, tmp_path, seconds):
    data = signal((1000, 600))
    for second in seconds:
        prodml(raw / f"{second}.h5", data, second)
    dascodecs.repack(raw, out)
    dascodecs.cut(out, tmp_path / "cut.nc")
    dascodecs.repack(tmp_path / "cut.nc", tmp_path / "again.zarr")
    again = dascodecs.open_archive(tmp_path / "again.zarr")
    with h5py.File(tmp_path / "cut.nc") as file:
        assert_same(again["data"].values, np.concatenate([data] * len(seconds)))
        assert_same(again["time"].values.astype("i8"), file["time"][...])
        assert_same(again["distance"].values, file["distance"][...])
