import numpy as np
import pytest

import dascodecs
from tests.common import assert_same, signal
from tests.jobs.helpers import flip, write_hdf5

CLOCK = {"sample_rate": 100, "start_time": "2024-05-01"}
KINDS = ["format 2", "format 3", "stream"]


def add(store, kind, x, **options):
    if kind == "stream":
        clock = {"sample_rate": 100} if store.exists() else CLOCK
        with dascodecs.StreamWriter(store, 16, "i2", chunks=(64, 8), **clock) as writer:
            writer.write(x)
    else:
        raw = store.with_name("raw")
        write_hdf5(raw / f"{len(list(raw.glob('*')))}.h5", x)
        options |= {"zarr_format": int(kind[-1]), "chunks": (64, 8), "plain": True}
        dascodecs.repack(raw, store, **options, **CLOCK)


def objects(folder):
    return {path: path.read_bytes() for path in folder.rglob("[0-9]*") if path.is_file()}


@pytest.mark.parametrize("array", ["data", "time"])
@pytest.mark.parametrize("more", [10, 200])
@pytest.mark.parametrize("kind", KINDS)
def test_a_chunk_from_before_an_append_is_not_read_as_zeros(out, kind, more, array):
    add(out, kind, signal((100, 16)))
    old = objects(out / array)
    add(out, kind, signal((more, 16), seed=1))
    for path, content in old.items():
        path.write_bytes(content)
    with pytest.raises(dascodecs.DamagedStoreError):
        dascodecs.open_archive(out).load()
    with pytest.raises(dascodecs.DamagedStoreError):
        dascodecs.cut(out, out.with_name("cut.zarr"))


@pytest.mark.parametrize("kind", KINDS)
def test_true_zeros_are_read_even_while_the_store_grows(out, kind):
    x = np.pad(signal((50, 16)), [(0, 50), (0, 0)])
    add(out, kind, x)
    ds, records = dascodecs.open_archive(out), list(out.glob("archive/**/manifest"))
    assert_same(ds["data"].values, x)
    heads = [path.read_bytes() for path in records]
    add(out, kind, np.zeros((10, 16), "i2"))
    assert_same(ds["data"].values, x)
    # A writer replaces the last chunks before the manifest.
    for path, head in zip(records, heads, strict=True):
        path.write_bytes(head)
    assert_same(ds["data"].values, x)


@pytest.mark.parametrize("lost", ["archive/**/manifest", "data/0.1"])
def test_zeros_are_read_beside_damage(out, lost):
    add(out, "format 2", x := np.zeros((100, 16), "i2"))
    for path in out.glob(lost):
        flip(path)
    assert_same(dascodecs.open_archive(out, channel=(0, 7))["data"].values, x[:, :8])
