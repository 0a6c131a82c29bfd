"""What is kept of an HDF5 file beside its samples, and of a file that has none."""

import h5py
import numpy as np
import pytest

import dascodecs
from dascodecs.codecs.frames import decode
from dascodecs.errors import MismatchError
from dascodecs.formats import hdf5_spans
from dascodecs.formats.model import File
from dascodecs.packing.writing.keep import KeepTask
from dascodecs.storage import Folder
from tests.common import assert_same, noise, signal
from tests.formats.vendors import new_file
from tests.jobs.helpers import assert_restores, read_data, read_manifest, write_hdf5

FILTERS = [{}, {"shuffle": True}, {"compression": "gzip"}, {"compression": "lzf", "shuffle": True}]


def restored(store, name="x"):
    back = store.with_name("back")
    dascodecs.restore(store, back)
    with h5py.File(back / "a.h5") as file:
        return (back / "a.h5").read_bytes(), file[name][...]


@pytest.mark.parametrize("filters", FILTERS)
@pytest.mark.parametrize(
    ("shape", "chunks", "maxshape"),
    [
        ((50, 70), (16, 32), (50, None)),
        ((5, 30, 20), (2, 16, 8), (5, None, 20)),
        ((50, 70), (64, 80), (None, None)),
    ],
)
def test_chunks_of_the_newer_format(raw, out, filters, shape, chunks, maxshape):
    """HDF5 lists the first two wrongly. Some chunks are never written, and bytes lie around all."""
    with new_file(raw / "a.h5", libver="latest", userblock_size=512) as file:
        dataset = file.create_dataset("x", shape, "i4", chunks=chunks, maxshape=maxshape, **filters)
        dataset[2:, 17:] = noise(shape, "i4")[2:, 17:]
        data = dataset[...]
    (raw / "a.h5").write_bytes(b"user" + (raw / "a.h5").read_bytes()[4:] + b"trailer")
    dascodecs.repack(raw, out, "ZigZagPFor")
    assert_same(read_data(out), data.reshape(-1, shape[-1]))
    assert read_manifest(out).files[0].kept.size < 1500
    content, values = restored(out)
    assert_same(values, data)
    assert content.startswith(b"user") and content.endswith(b"trailer")
    assert filters or content == (raw / "a.h5").read_bytes()


def test_a_table_that_is_wrong_in_the_middle_is_found_out(repack, raw, monkeypatch):
    write_hdf5(raw / "a.h5", noise((40, 8), "i2"), chunks=(10, 8))
    listed = hdf5_spans._listed

    def swapped(dataset):
        a, b, c, d = listed(dataset)
        return a, b._replace(corner=c.corner), c._replace(corner=b.corner), d

    monkeypatch.setattr(hdf5_spans, "_listed", swapped)
    with pytest.raises(MismatchError, match="not where"):
        repack()


def test_soft_links_are_followed(repack, raw, out):
    data = signal((40, 9))
    with h5py.File(write_hdf5(raw / "a.h5", data, "deep/x", compression="gzip"), "a") as file:
        file["near"], file["entry/x"] = h5py.SoftLink("deep"), h5py.SoftLink("/near/x")
    repack(dataset="entry/x")
    assert read_manifest(out).files[0].kept.promise == "values"
    assert_same(restored(out, "entry/x")[1], data)


@pytest.mark.parametrize("why", ["shared writer", "writer", "name", "encoder"])
def test_what_could_not_be_refilled_is_kept_whole(repack, raw, out, tmp_path, why, monkeypatch):
    data, name = signal((40, 9)), b"d\xe9formation" if why == "name" else "x"
    raw.mkdir()
    with new_file(tmp_path / "live.h5", libver="latest") as file:
        dataset = file.create_dataset(name, data=data[:5], maxshape=(None, 9), compression="gzip")
        if why == "shared writer":
            file.swmr_mode = True
        dataset.resize(40, 0)
        dataset[5:] = data[5:]
        (dataset if why == "shared writer" else file).flush()
        crashed = (tmp_path / "live.h5").read_bytes()
    (raw / "a.h5").write_bytes(crashed if "writer" in why else (tmp_path / "live.h5").read_bytes())
    if why == "encoder":
        monkeypatch.setattr(h5py.h5z, "get_filter_info", lambda number: 2)
    assert "kept whole" in " ".join(repack().notes)
    assert_same(read_data(out), data)
    assert_restores(out, raw)


@pytest.mark.parametrize("kind", ["empty", "text", "sound", "truncated", "scrambled"])
def test_a_file_without_arrays(tmp_path, kind):
    sound = write_hdf5(tmp_path / "sound.h5", 10**15 + 977 * np.arange(50000)).read_bytes()
    scrambled = sound[:100] + noise((1500,), "u1").tobytes() + sound[1600:]
    content = {"empty": b"", "text": b"log\n" * 99, "sound": sound, "truncated": sound[:-9]}
    (tmp_path / "a.h5").write_bytes(content := content.get(kind, scrambled))
    task = KeepTask(Folder(tmp_path / "store"), None, 0, File.at(tmp_path / "a.h5"), (), True)
    assert task.run().kept.promise == "bytes"
    kept, stream = (tmp_path / "store" / task.name).read_bytes(), b""
    assert (len(kept) < 2000) == (kind in ("empty", "text", "sound"))
    while kept:
        end = 4 + int.from_bytes(kept[:4], "little")
        stream, kept = stream + decode(kept[4:end]).tobytes(), kept[end:]
    assert stream[4 + int.from_bytes(stream[:4], "little") :] == content
