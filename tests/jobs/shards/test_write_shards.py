"""Stores from dask arrays and Datasets, read back by plain zarr and xarray."""

import uuid
from dataclasses import dataclass

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr

import dascodecs
from dascodecs.adapters.formats import ZARR_PYTHON_3
from dascodecs.archive.shared_shards import rounds
from tests.adapters.helpers import NAN_PAYLOAD, files_in, read_array
from tests.common import CODECS, assert_same, noise, signal
from tests.jobs.helpers import write_archive
from tests.jobs.shards.helpers import die, each_layout, first_time

if not ZARR_PYTHON_3:
    with pytest.raises(dascodecs.OptionError, match="needs zarr-python 3"):
        dascodecs.write_shards(da.zeros(3), "a.zarr")
    pytest.skip("needs zarr-python 3", allow_module_level=True)

from zarr.abc.codec import BytesBytesCodec
from zarr.codecs import GzipCodec, TransposeCodec, ZstdCodec
from zarr.registry import register_codec

FAST = dascodecs.ZigZagPFor()
X = signal((1000, 90))


@pytest.fixture
def store(tmp_path):
    return tmp_path / "a.zarr"


@pytest.fixture
def write(client, store):
    def call(data, codec=FAST, *arguments, **options):
        return dascodecs.write_shards(data, store, codec, *arguments, client=client, **options)

    return call


@each_layout
@pytest.mark.parametrize(("shards", "files"), [(None, 1), ((384, 64), 6)])
def test_uneven_blocks_read_back_whole_and_in_slices(write, store, layout, shards, files):
    lazy = da.from_array(X, ((1, 130, 0, 500, 369), (47, 43)))
    report = write(lazy, FAST, layout, chunks=(128, 32), shards=shards)
    array = zarr.open(store, mode="r")
    for box in (np.s_[...], np.s_[127:385, 31:65], np.s_[999, ::7]):
        assert_same(array[box], X[box])
    shard_files = [path for path in (store / "c").rglob("*") if path.is_file()]
    assert (report.files, len(shard_files), report.chunks) == (files, files, 24)
    assert report.logical_bytes == sum(path.stat().st_size for path in shard_files)
    assert report.raw_bytes == X.nbytes
    assert list(store.parent.iterdir()) == [store]


def test_the_chunks_are_those_that_zarr_would_write(write, store, tmp_path):
    write(da.from_array(X, (300, 90)), chunks=(128, 32))
    options = {"chunks": (128, 32), "serializer": FAST.serializer(), "compressors": None}
    zarr.create_array(tmp_path / "plain", data=X, **options)
    frames = files_in(tmp_path / "plain" / "c").values()
    shard = (store / "c/0/0").read_bytes()
    assert all(frame in shard for frame in frames)
    assert len(shard) == sum(map(len, frames)) + 24 * 16 + 4


def test_holes_take_no_space_and_zarr_can_rewrite_the_shard(write, store):
    x = signal((4000, 256), "i8")
    report = write(da.from_array(x, (1000, 256)), FAST, "sparse", chunks=(500, 256))
    assert report.disk_bytes < x.nbytes / 3 < 0.8 * x.nbytes < report.logical_bytes
    zarr.open(store, mode="r+")[5] = x[5] = 0
    assert_same(read_array(store), x)


@pytest.mark.parametrize(
    "options", [{"layout": "sparse"}, {"layout": "hybrid", "expected_ratio": 1000}]
)
def test_every_chunk_may_overflow(write, store, options):
    x = noise((400, 64), "f4")
    report = write(da.from_array(x, (100, 64)), chunks=(50, 32), **options)
    assert report.overflows == report.chunks == 16
    assert_same(read_array(store), x)


def test_a_sample_that_misses_the_loud_part_loses_nothing(write, store):
    x = np.zeros((2000, 64), "i2")
    x[:100] = noise((100, 64), "i2")
    assert write(da.from_array(x, (100, 64)), FAST, "hybrid", chunks=(50, 64)).overflows == 2
    assert_same(read_array(store), x)


@pytest.mark.parametrize("codec", [*CODECS, None, "lpcmark", ZstdCodec()])
def test_every_bit_is_kept(write, store, codec):
    x = signal((200, 30), "f4")
    x[:50], x[50:100], x[100:150] = 0.0, -0.0, NAN_PAYLOAD
    write(da.from_array(x, (100, 30)), codec, chunks=(50, 16))
    assert_same(read_array(store), x)


@pytest.mark.parametrize(
    "x",
    [signal((77,), ">i4"), signal((9, 8, 7), "c8").T, X > 0, X.astype("M8[ns]"), X[:0]],
    ids=["big-endian", "fortran", "bool", "dates", "empty"],
)
def test_arrays_in_memory_of_any_kind(write, store, x):
    write(x)
    assert_same(read_array(store).astype(x.dtype), x)


@dataclass(frozen=True)
class Backwards(BytesBytesCodec):
    """A user's own codec."""

    is_fixed_size = True

    @classmethod
    def from_dict(cls, data):
        return cls()

    def to_dict(self):
        return {"name": "tests.backwards"}

    def compute_encoded_size(self, input_byte_length, chunk_spec):
        return input_byte_length

    async def _encode_single(self, chunk, spec):
        return spec.prototype.buffer.from_bytes(chunk.to_bytes()[::-1])

    _decode_single = _encode_single


register_codec("tests.backwards", Backwards)


@pytest.mark.parametrize(
    "codec", [Backwards(), [TransposeCodec(order=(1, 0)), FAST, GzipCodec(), Backwards()]]
)
def test_codecs_of_the_users_own(write, store, codec):
    write(da.from_array(X, (500, 90)), codec, "hybrid", chunks=(128, 32))
    array = zarr.open(store, mode="r")
    assert array.compressors[-1] == Backwards()
    assert_same(array[...], X)


def dataset():
    floats = signal(X.shape, "f4")
    floats[:500] = NAN_PAYLOAD
    times = np.datetime64("2024-01-01", "ns") + np.arange(1000).astype("m8[ns]") * 333
    variables = {
        "data": (("time", "distance"), np.where(X % 3, X, 0), {"units": "rad"}),
        "strain": (("time", "distance"), floats),
        "good": ("distance", X[0] > 0),
        "seen": ("time", times[::-1]),
        "label": ("distance", np.array(["é", "bc"] * 45, object)),
        "gain": 2.5,
    }
    coords = {"time": times, "distance": np.arange(90) * 1.02, "depth": ("distance", X[1] / 7)}
    return xr.Dataset(variables, coords, {"site": "well"})


def test_a_dataset_with_a_codec_per_variable(write, store):
    ds = dataset()
    codecs = {"data": FAST, "strain": ZstdCodec(), "time": dascodecs.LPCMark()}
    lazy = ds.chunk(time=333).assign(good=ds["good"])
    report = write(lazy, codecs, "sparse", chunks={"time": 100}, shards={"time": 600})
    back = xr.open_zarr(store)
    xr.testing.assert_identical(back, ds)
    for name in ("data", "strain", "good", "seen", "time", "depth", "gain"):
        assert_same(back[name].values, ds[name].values)
    assert_same(back["data"][590:610, 5].values, ds["data"].values[590:610, 5])
    group = zarr.open(store, mode="r")
    assert (group["data"].serializer.codec, group["data"].shards) == (FAST, (600, 90))
    assert group["strain"].compressors == (ZstdCodec(),)
    assert group["time"].serializer.codec == dascodecs.LPCMark()
    assert report.files == 6
    assert lazy["seen"].chunks and lazy["data"].chunks[0][0] == 333  # the caller's is unchanged


def test_a_lossy_codec_is_given_only_floating_point_data(write, store):
    ds = dataset().drop_vars("label")
    write(ds.chunk(time=500), dascodecs.BoundedError(5.0))
    back = xr.load_dataset(store, engine="zarr")
    assert 0 < abs(back["strain"] - ds["strain"]).max() <= 5
    for name in ("data", "depth", "distance"):
        assert_same(back[name].values, ds[name].values)


def test_a_data_array_from_a_file_may_replace_that_file(write, store):
    write(xr.DataArray(X, dims=("time", "distance")))
    write(xr.open_zarr(store, chunks=None)["data"], dascodecs.LPCMark(), overwrite=True)
    assert_same(xr.open_zarr(store)["data"].values, X)
    assert list(store.parent.iterdir()) == [store]


def counted(block, folder):
    (folder / uuid.uuid4().hex).touch()
    return block


def test_what_blocks_share_is_computed_once(write, store, tmp_path, monkeypatch):
    monkeypatch.setattr(rounds, "ROUND_BYTES", 1)
    (calls := tmp_path / "calls").mkdir()
    lazy = da.from_array(X, (50, 90)).map_blocks(counted, calls, meta=X[:0, :0])
    write(lazy - lazy.max(axis=0), chunks=(50, 90))
    assert_same(read_array(store), X - X.max(axis=0))
    assert len(list(calls.iterdir())) == 20


def test_an_array_held_by_the_current_client(client, store):
    with client.as_current():
        dascodecs.write_shards(client.persist(da.from_array(X, (100, 90))), store, chunks=(50, 45))
    assert_same(read_array(store), X)


def deadly(block, marker, block_id=None):
    if block_id == (6, 0) and first_time(marker):
        die()
    return block


def test_a_killed_worker_changes_nothing(write, client, store, tmp_path, monkeypatch):
    monkeypatch.setattr(rounds, "ROUND_BYTES", 1)
    lazy = da.from_array(X, (100, 90))
    options = {"layout": "hybrid", "margin": 0, "chunks": (50, 45), "overwrite": True}
    options["expected_ratio"] = X[:50, :45].nbytes / len(FAST.encode(X[:50, :45]))
    assert 0 < write(lazy, **options).overflows < 40
    undisturbed = files_in(store)
    write(lazy.map_blocks(deadly, tmp_path / "killed", meta=X[:0, :0]), **options)
    assert (tmp_path / "killed").exists()
    assert files_in(store) == undisturbed
    assert_same(read_array(store), X)
    client.wait_for_workers(2)


def interrupted(block, store, block_id=None):
    if block_id == (9, 0):
        raise RuntimeError(f"the store holds {read_array(store).shape}")
    return block


@pytest.mark.slow
def test_an_interrupted_write_leaves_the_old_store(write, store):
    write(X[:5])
    before = files_in(store.parent)
    lazy = da.from_array(X, (100, 90)).map_blocks(interrupted, store, meta=X[:0, :0])
    with pytest.raises(dascodecs.StoreExistsError, match="overwrite=True"):
        write(lazy)
    with pytest.raises(RuntimeError, match=r"holds \(5, 90\)"):
        write(lazy, chunks=(100, 90), overwrite=True)
    assert files_in(store.parent) == before


def test_a_store_with_a_recording_in_it_is_never_replaced(write, store):
    write(X)
    (store / "a.h5").write_text("x")
    with pytest.raises(dascodecs.StoreError, match=r"holds a\.h5"):
        write(X, overwrite=True)
    assert (store / "a.h5").read_text() == "x"


@pytest.mark.parametrize("writer", ["repack", "stream"])
def test_an_archive_is_kept_beside_the_store_that_replaces_it(write, store, raw, writer):
    if writer == "repack":
        write_archive(raw)
        dascodecs.repack(raw, store, plain=True)
    else:
        with dascodecs.StreamWriter(store, 90, X.dtype, sample_rate=10) as stream:
            stream.write(X)
    before = files_in(store)
    with pytest.warns(UserWarning, match=r"kept as .*a\.zarr\.replaced-\d{8}T\d{6}$"):
        write(X, overwrite=True)
    write(X[:5], overwrite=True)
    (kept,) = store.parent.glob("a.zarr.*")
    assert files_in(kept) == before
    assert_same(read_array(store), X[:5])


def test_a_store_that_is_being_written_is_never_replaced(write, store):
    with dascodecs.StreamWriter(store, 90, X.dtype, sample_rate=10):
        with pytest.raises(dascodecs.StoreError, match="another writer"):
            write(X, overwrite=True)
        assert list(store.parent.iterdir()) == [store]


def test_attributes_that_json_lacks_stay_numbers(write, store):
    ds = xr.Dataset({"data": (("t", "x"), X, {"limit": np.inf})}, attrs={"gain": np.nan})
    write(ds)
    assert xr.open_zarr(store).identical(ds)


def test_a_folder_that_is_no_store_is_never_replaced(write, store):
    store.mkdir()
    (store / "thesis.tex").write_text("x")
    with pytest.raises(dascodecs.StoreExistsError, match="not a Zarr store"):
        write(X, overwrite=True)
    assert files_in(store) == {"thesis.tex": b"x"}


@pytest.mark.parametrize(
    "remote", ["s3://bucket/a.zarr", "zip::memory://a", {}, zarr.storage.MemoryStore()]
)
def test_an_object_store_is_refused(remote, monkeypatch):
    monkeypatch.setattr("socket.socket", None)  # the refusal needs no connection
    with pytest.raises(dascodecs.StoreError, match=r"POSIX.*to_zarr"):
        dascodecs.write_shards(X, remote)


def test_other_names_for_a_folder(client, tmp_path):
    for name, store in [
        ("a b", (tmp_path / "a b").as_uri()),
        ("c", zarr.storage.LocalStore(tmp_path / "c")),
    ]:
        dascodecs.write_shards(X, store, FAST, client=client)
        assert_same(read_array(tmp_path / name), X)


LAZY = da.from_array(X, (500, 90))


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (X, {"layout": "tight"}, "dense, sparse, hybrid"),
        (X, {"expected_ratio": 0}, "expected_ratio"),
        (X, {"expected_ratio": float("nan")}, "expected_ratio"),
        (X, {"margin": 1}, "margin"),
        (X, {"chunks": (10,)}, "2 positive integers"),
        (X, {"chunks": (10, 0)}, "2 positive integers"),
        (X, {"chunks": (10, 10), "shards": (15, 10)}, "not a multiple"),
        (X, {"codec": len}, "Zarr format 3 codec"),
        (X, {"codec": [GzipCodec(), FAST]}, "in that order"),
        (X.astype(object), {}, "fixed size"),
        (np.zeros(9, "i2,f8"), {}, "records"),
        (LAZY[LAZY > 0], {}, "compute_chunk_sizes"),
        (LAZY.map_blocks(np.float64, dtype="i2"), {}, "gave float64"),
        (LAZY.map_blocks(np.transpose, dtype="i2"), {}, r"gave int16 \(90, 500\)"),
        (dataset(), {"codec": {"dat": FAST}}, "names .'dat'."),
        (dataset(), {"chunks": {"t": 5}}, "dimensions among"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(write, store, data, options, cause):
    with pytest.raises(dascodecs.OptionError, match=cause):
        write(data, **options)
    assert list(store.parent.iterdir()) == []
