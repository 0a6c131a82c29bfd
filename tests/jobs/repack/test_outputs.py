"""repack's other outputs: shards that all workers share, and HDF5 files."""

import h5py
import pytest
from click.testing import CliRunner

import dascodecs
import dascodecs.hdf5
from dascodecs.cli import main
from dascodecs.errors import OptionError
from dascodecs.packing.writing.store_writer import StoreWriter
from tests.adapters.helpers import files_in
from tests.common import assert_same, signal
from tests.formats import vendors
from tests.jobs.helpers import assert_restores, read_data, write_archive


@pytest.mark.parametrize(
    ("layout", "shards"), [("dense", None), ("sparse", (96, 16)), ("hybrid", (48, 24))]
)
def test_layout_with_a_stop_and_more_files(repack, raw, out, client, layout, shards, monkeypatch):
    data, record = write_archive(raw), StoreWriter.record
    options = {"client": client, "plain": True}
    repack(layout=layout, shards=shards, end=1, **options)

    def stop(self, done):
        record(self, done)
        if done.name.startswith("data"):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(StoreWriter, "record", stop)
        repack(**options)
    assert_same(read_data(out), data[:42])
    repack(**options)
    assert_same(read_data(out), data)
    assert len(list(out.glob("data/c/*/*"))) == {"dense": 1, "sparse": 4, "hybrid": 3}[layout]
    assert_restores(out, raw)
    shard = out / "data/c/0/0"
    shard.write_bytes(b"x" + shard.read_bytes()[1:])
    assert dascodecs.verify(out).affected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layout": "tight"}, "dense, sparse, hybrid"),
        ({"layout": "dense", "zarr_format": 2}, "need Zarr format 3"),
        ({"layout": "dense", "dest": "memory://x"}, "leave it out"),
        ({"to": "tiff"}, "'zarr' or 'hdf5'"),
        ({"to": "hdf5", "split": True}, "no meaning with to='hdf5'"),
        ({"to": "hdf5", "dest": "memory://x"}, "to a folder"),
    ],
)
def test_bad_options(repack, raw, options, message):
    write_archive(raw)
    with pytest.raises(OptionError, match=message):
        repack(**options)


def test_to_hdf5(raw, client):
    data = signal((900, 64))
    vendors.prodml(raw / "day/b.h5", data), vendors.prodml(raw / "day/a.h5", data, 9)
    vendors.tdms(raw / "c.tdms", data)
    before = files_in(raw)
    line = [
        "repack",
        str(raw),
        str(raw / "small"),
        "--to=hdf5",
        "--scheduler",
        client.scheduler.address,
    ]
    assert "c.tdms: is not HDF5" in CliRunner().invoke(main, [*line, "--end=0"]).output
    assert list(files_in(raw / "small")) == ["day/b.h5"]
    assert "2, 1 written before" in CliRunner().invoke(main, line).output
    assert before.items() <= files_in(raw).items()
    with h5py.File(raw / "small/day/a.h5") as file:
        samples = file["Acquisition/Raw[0]/RawData"]
        assert_same(samples[:], data)
        assert samples.id.get_storage_size() < data.nbytes / 1.2
    # The copies are sources like any other.
    assert_same(read_data(dascodecs.repack(raw / "small", raw.parent / "z", end=0).dest), data)
