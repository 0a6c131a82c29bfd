"""What a copy keeps, and what the comparison notices."""

import re
import shutil
import subprocess
import tracemalloc

import h5py
import numpy as np
import pytest

import dascodecs
from dascodecs.adapters.hdf5 import FILTER_ID, filter_values, plugin_path
from dascodecs.jobs.hdf5_copy import values
from dascodecs.jobs.hdf5_copy.compare import first_difference
from dascodecs.jobs.hdf5_copy.convert import convert
from dascodecs.jobs.hdf5_copy.storage import Storage
from tests.adapters.test_hdf5_plugin import needs_tools
from tests.common import assert_same, signal
from tests.jobs.hdf5_copy.files import SAMPLES, write_everything

STORAGE = Storage(filter_values(dascodecs.ZigZagPFor()), None)


def copied(source, storage=STORAGE):
    return convert(source, source.parent / "out" / source.name, storage, overwrite=False)


def is_filtered(dataset):
    return dataset.id.get_create_plist().get_filter_by_id(FILTER_ID) is not None


@pytest.fixture(scope="module", params=[{"libver": ("v108", "v110")}, {"track_order": True}])
def pair(request, tmp_path_factory):
    source = write_everything(tmp_path_factory.mktemp("all") / "a.h5", **request.param)
    return source, copied(source).path


def test_a_copy_keeps_everything(pair):
    assert pair[1].read_bytes().startswith(b"a vendor's header")
    with h5py.File(pair[0]) as source, h5py.File(pair[1]) as file:
        data = file["raw/data"]
        assert_same(data[...], SAMPLES)
        assert (data.maxshape, data.fillvalue, data.dims[1].label) == ((None, 90), -7, "channel")
        assert data == file["alias"] == file["soft"] == file[file.attrs["main"]]
        assert data == file[file["index"][0]["to"]] == file["raw/up/raw/data"]
        assert data.dims[0]["seconds"] == file["time"]
        assert file[file["time"].attrs["REFERENCE_LIST"][0][0]] == data
        assert_same(data[file.attrs["part"]], SAMPLES[10:20, ::3])
        assert [bool(r) and file[r].name for r in file["references"]] == ["/", False, "/raw"]
        assert_same(file["virtual"][...], SAMPLES[5:7])
        assert file["virtual"].is_virtual
        assert file.get("outside", getlink=True).filename == "other.h5"
        assert "".join(file["ordered"]) == "".join(file["ordered"].attrs) == "zyxwvutsrqponm"
        assert (list(file), list(file.attrs)) == (list(source), list(source.attrs))
        named = [file["states"].id.get_type(), file["z/state"].id]
        assert len({h5py.h5o.get_info(kind).addr for kind in named}) == 1
        assert_same(file.attrs["nan"], source.attrs["nan"])
        assert file["unwritten"].id.get_storage_size() == 0
        datasets = {n: d for n in file if isinstance(d := file.get(n), h5py.Dataset)}
        filtered = {name for name, dataset in datasets.items() if is_filtered(dataset)}
        assert filtered == {"alias", "soft", "floats", "complex", "unwritten", "compact", "states"}


@needs_tools
def test_h5dump_prints_the_same_for_both(pair):
    def dump(path):
        environment = {"HDF5_PLUGIN_PATH": plugin_path()}
        done = subprocess.run(
            [shutil.which("h5dump"), path.name],
            cwd=path.parent,
            env=environment,
            capture_output=True,
        )
        # Addresses, in references and in the names of unlinked types.
        text = re.sub(rb"(GROUP |DATASET |#)\d+", rb"\1", done.stdout)
        return text.replace(b'NULL, "channel"', b'"", "channel"').splitlines()  # an unset string

    original, copy = map(dump, pair)
    assert len(original) > 10000
    assert [(a, b) for a, b in zip(original, copy, strict=True) if a != b][:5] == []


def retype(file):
    file["z/state"].attrs.create("about", "a switch", dtype=h5py.string_dtype("ascii"))


def unshare(file):
    del file["raw/up"]
    file["raw"].create_group("up")


CHANGES = {
    "its values": lambda file: file["floats"].__setitem__((99, 99), 0),
    "/unwritten differs in its values": lambda file: file["unwritten"].__setitem__((9, 9), 0),
    "/words differs in its values": lambda file: file["words"].__setitem__(1, "x"),
    "/references differs": lambda file: file["references"].__setitem__(0, file["time"].ref),
    "attribute part": lambda file: file.attrs.modify("part", file["alias"].regionref[10:21, ::3]),
    "attribute nan": lambda file: file.attrs.modify("nan", np.float32("nan")),
    "type or shape of its attribute about": retype,
    "names of its attributes": lambda file: file["raw"].attrs.create("new", 1),
    "its type or shape": lambda file: file["alias"].resize(701, axis=0),
    "members of /raw": unshare,
    "its comment": lambda file: file.id.set_comment(b"raw", b"edited"),
}


@pytest.mark.parametrize("expected", CHANGES)
def test_the_comparison_notices(pair, tmp_path, expected):
    with h5py.File(shutil.copy(pair[1], tmp_path), "r+") as copy, h5py.File(pair[0]) as source:
        CHANGES[expected](copy)
        assert expected in first_difference(source, copy, STORAGE)


def test_raw_files_are_brought_inside_and_left_alone(tmp_path):
    raw = tmp_path / "samples.bin"
    raw.write_bytes(SAMPLES.tobytes())
    before = raw.stat().st_mtime_ns
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("large", SAMPLES.shape, "i2", external=raw.name, fillvalue=3)
        file.create_dataset("small", (90,), "i2", external=str(raw))
    output = copied(tmp_path / "a.h5")
    assert raw.stat().st_mtime_ns == before
    raw.unlink()
    with h5py.File(output.path) as file:
        assert_same(file["large"][...], SAMPLES)
        assert_same(file["small"][...], SAMPLES[0])
    assert len(output.notes) == 2


def test_a_reference_to_a_deleted_object_becomes_null_and_is_noted(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs["lost"] = file.create_group("gone").ref
        file["kept"] = 1
        del file["gone"]
    output = copied(tmp_path / "a.h5")
    with h5py.File(output.path) as file:
        assert not file.attrs["lost"]
    assert "deleted object" in output.notes[0]


def test_a_virtual_dataset_follows_the_copy_of_its_source(tmp_path):
    with h5py.File(tmp_path / "part.h5", "w") as file, h5py.File(tmp_path / "all.h5", "w") as whole:
        file["x"] = SAMPLES
        layout = h5py.VirtualLayout(SAMPLES.shape, "i2")
        layout[:] = h5py.VirtualSource("part.h5", "x", SAMPLES.shape)
        whole.create_virtual_dataset("x", layout)
    output, part = copied(tmp_path / "all.h5"), copied(tmp_path / "part.h5")
    part.source.unlink()
    with h5py.File(output.path) as file:
        assert_same(file["x"][...], SAMPLES)
    assert "virtual" in output.notes[0]


def test_a_missing_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (9,), "i2", compression=40000, allow_unknown_filter=True)
    with pytest.raises(dascodecs.SourceError, match=r"a\.h5: cannot copy /x: .*filter 40000"):
        copied(tmp_path / "a.h5")


def test_a_sparse_dataset_of_terabytes_is_copied_at_once(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        data = file.create_dataset("x", (10**10, 90), "i2", chunks=(100, 90), fillvalue=5)
        data[10**9 : 10**9 + 700] = SAMPLES
    with h5py.File(copied(tmp_path / "a.h5").path) as file:
        assert_same(file["x"][10**9 : 10**9 + 700], SAMPLES)
        assert file["x"][7, 7] == file["x"][10**9 - 1, 0] == 5


@pytest.mark.parametrize("chunks", [None, (1999, 7), (3, 1000)])
def test_a_large_dataset_is_read_in_slabs(tmp_path, monkeypatch, chunks):
    monkeypatch.setattr(values, "SLAB_BYTES", 100_000)
    x = signal((2000, 1001))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", data=x, chunks=chunks)
    tracemalloc.start()
    output = copied(tmp_path / "a.h5", Storage(STORAGE.values, (64, 48)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 4
    with h5py.File(output.path) as file:
        assert file["x"].chunks == (64, 48)
        assert_same(file["x"][...], x)
