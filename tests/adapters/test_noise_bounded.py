"""NoiseBounded through Zarr, HDF5 and repack, whose edge chunks are padded."""

import io
import itertools

import h5py
import numpy as np
import pytest
import zarr
from click.testing import CliRunner

import dascodecs
import dascodecs.hdf5
from dascodecs import NoiseBounded, cli
from tests.codecs.noise_kinds import margins, white
from tests.common import assert_same
from tests.formats.vendors import prodml

CODEC, SHAPE, CHUNKS = NoiseBounded(20), (2700, 40), (1024, 24)
SAMPLES = (white(SHAPE).cumsum(axis=0) * 50 + 9000).astype("f4")


def assert_each_chunk_keeps_the_promise(x, decoded, chunks=CHUNKS):
    assert decoded.dtype == x.dtype and (decoded != x).any(axis=0).all()
    starts = (range(0, length, step) for length, step in zip(x.shape, chunks, strict=True))
    for row, column in itertools.product(*starts):
        chunk = np.s_[row : row + chunks[0], column : column + chunks[1]]
        assert margins(x[chunk], decoded[chunk]).min() >= 18


@pytest.mark.parametrize("fill", [0, -9999, np.nan])
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_zarr(zarr_format, fill):
    if zarr.__version__.startswith("2"):
        pytest.skip("needs zarr-python 3")
    options = {"compressors": CODEC}
    if zarr_format == 3:
        options = {"serializer": CODEC.serializer(), "compressors": None}
    store = {}
    array = zarr.create_array(
        store,
        shape=SHAPE,
        dtype="f4",
        chunks=CHUNKS,
        fill_value=fill,
        zarr_format=zarr_format,
        **options,
    )
    array[:] = SAMPLES
    assert_each_chunk_keeps_the_promise(SAMPLES, zarr.open_array(store)[:])


def through_hdf5(x, **options):
    """The values that come back, and the first chunk's frame."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.create_dataset("x", data=x, chunks=CHUNKS, **options)
    with h5py.File(buffer) as file:
        return file["x"][...], file["x"].id.read_direct_chunk((0, 0))[1]


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("dtype", ["f4", ">f8", "i4"])
def test_hdf5(dtype, shuffle):
    x = SAMPLES.astype(dtype)
    decoded, frame = through_hdf5(x, shuffle=shuffle, **dascodecs.hdf5.filter_options(CODEC))
    assert_each_chunk_keeps_the_promise(x, decoded)
    assert frame == CODEC.encode(x[: CHUNKS[0], : CHUNKS[1]].copy())


def test_hdf5_takes_the_snr_in_hundredths():
    assert dascodecs.hdf5.filter_options(NoiseBounded(20.1))["compression_opts"] == (11, 2010, 0, 0)
    _, frame = through_hdf5(SAMPLES, compression=dascodecs.hdf5.FILTER_ID, compression_opts=(11,))
    assert frame == NoiseBounded().encode(SAMPLES[: CHUNKS[0], : CHUNKS[1]].copy())


@pytest.mark.parametrize(
    "x, options",
    [
        (SAMPLES.astype("c8"), {}),
        (SAMPLES.view([("a", "i2"), ("b", "i2")]), {}),
        (SAMPLES.astype("i4"), {"scaleoffset": 0}),
    ],
    ids=["complex", "compound", "after another filter"],
)
def test_hdf5_rounds_only_real_numbers(x, options):
    assert_same(through_hdf5(x, **options, **dascodecs.hdf5.filter_options(CODEC))[0], x)


def test_repack(raw, out):
    prodml(raw / "a.h5", SAMPLES)
    dascodecs.repack(raw, out, CODEC, chunks=CHUNKS)
    assert_each_chunk_keeps_the_promise(SAMPLES, dascodecs.open_archive(out)["data"].values)
    report = dascodecs.verify(out)
    assert report.ok and report.lossy


def test_a_copy_in_hdf5_refuses_it(raw, out):
    prodml(raw / "a.h5", SAMPLES)
    result = CliRunner().invoke(
        cli.main, ["repack", str(raw), str(out), "--to", "hdf5", "--codec", "NoiseBounded"]
    )
    assert result.exit_code and "NoiseBounded is lossy" in result.output
