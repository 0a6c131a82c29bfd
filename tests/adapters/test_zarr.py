"""The codecs inside Zarr arrays of both formats."""

import json
import pickle
from importlib.metadata import entry_points

import numpy as np
import pytest
import zarr

import dascodecs
from dascodecs.adapters.formats import ZARR_PYTHON_3
from dascodecs.errors import CorruptFrameError, LimitError, OptionError, TooNewError
from tests.adapters.helpers import (
    NAN_PAYLOAD,
    create_array,
    every_codec,
    every_format,
    needs_zarr3,
    read_array,
    run_python,
)
from tests.common import CODECS, assert_same, noise, signal


def store(path, codec, zarr_format, data, **options):
    array = create_array(path, codec, zarr_format, shape=data.shape, dtype=data.dtype, **options)
    array[...] = data
    return array


def first_chunk(path, zarr_format):
    return path / ("c/0/0" if zarr_format == 3 else "0.0")


@every_codec
@every_format
@pytest.mark.filterwarnings("ignore:invalid value")  # zarr compares signalling NaNs
def test_every_dtype_with_edge_chunks(tmp_path, codec, zarr_format, simd):
    for dtype in ["i1", "u2", "i2", "i4", "u8", "f2", "f4", "f8", "c8"]:
        data = noise((40, 19), dtype).copy()
        data[:32] = signal((32, 19), dtype)
        store(tmp_path / dtype, codec, zarr_format, data, chunks=(32, 16))
        assert_same(read_array(tmp_path / dtype), data)


@every_codec
@every_format
def test_shape_reaches_the_codec(tmp_path, codec, zarr_format, simd):
    data = signal((256, 64))
    store(tmp_path, codec, zarr_format, data, chunks=data.shape)
    assert first_chunk(tmp_path, zarr_format).read_bytes() == codec.encode(data)


@every_codec
@every_format
@pytest.mark.parametrize("shape", [(), (0, 8), (1, 1), (65,), (5, 6, 7)], ids=str)
def test_shapes(tmp_path, codec, zarr_format, shape):
    data = noise(shape, "i2")
    store(tmp_path, codec, zarr_format, data, chunks=(4,) * len(shape))
    assert_same(read_array(tmp_path), data)


@every_codec
@every_format
def test_views_and_byte_order_of_the_caller(tmp_path, codec, zarr_format, simd):
    data = signal((64, 32))
    array = create_array(tmp_path, codec, zarr_format, shape=(32, 16), dtype="i2", chunks=(32, 16))
    corner = data[:32, :16]
    for view in (data[::-2, ::2], np.asfortranarray(corner), corner.astype(">i2")):
        array[...] = view
        assert_same(read_array(tmp_path), np.ascontiguousarray(view, "i2"))


@every_codec
@pytest.mark.parametrize("dtype", ["<i2", ">i2", ">f4", "<M8[ns]"])
def test_fortran_order_in_format_2(tmp_path, codec, dtype, simd):
    data = signal((50, 20), dtype)
    array = store(tmp_path, codec, 2, data, chunks=(16, 8), order="F")
    assert_same(np.ascontiguousarray(read_array(tmp_path)), data)
    assert_same(np.ascontiguousarray(array[16:32, 8:16]), data[16:32, 8:16].copy())


@every_codec
@every_format
def test_whole_chunks_of_special_floats(tmp_path, codec, zarr_format):
    data = np.repeat(np.array([0.0, -0.0, NAN_PAYLOAD, np.inf], "f4"), 8)
    store(tmp_path, codec, zarr_format, data, chunks=(8,))
    assert_same(read_array(tmp_path), data)


@every_codec
@every_format
def test_partial_writes_and_appends(tmp_path, codec, zarr_format):
    data = signal((70, 20))
    array = store(tmp_path, codec, zarr_format, data[:45], chunks=(16, 8))
    array.append(data[45:])
    array[10:20, 5] = data[10:20, 5] = 77
    assert_same(read_array(tmp_path), data)
    assert_same(array[16:32, 3], data[16:32, 3].copy())


@every_format
def test_damage_is_an_error(tmp_path, zarr_format):
    store(tmp_path, dascodecs.ZigZagPFor(), zarr_format, signal((64, 16)), chunks=(64, 16))
    chunk = first_chunk(tmp_path, zarr_format)
    frame = bytearray(chunk.read_bytes())
    frame[len(frame) // 2] ^= 1
    chunk.write_bytes(frame)
    with pytest.raises(CorruptFrameError):
        read_array(tmp_path)


def test_a_process_that_never_imports_dascodecs_reads_the_store(tmp_path):
    data = signal((50, 20))
    np.save(tmp_path / "expected.npy", data)
    for number, codec in enumerate(CODECS):
        store(tmp_path / f"{number}-2.zarr", codec, 2, data, chunks=(16, 8))
        if ZARR_PYTHON_3:
            store(tmp_path / f"{number}-3.zarr", codec, 3, data, chunks=(16, 8), shards=(32, 16))
    script = (
        "import glob, sys, numpy, zarr\n"
        "expected = numpy.load(sys.argv[1] + '/expected.npy').tobytes()\n"
        "paths = glob.glob(sys.argv[1] + '/*.zarr')\n"
        "print(sum(zarr.open(path, mode='r')[:].tobytes() == expected for path in paths))"
    )
    assert int(run_python("-c", script, tmp_path).stdout) == len(CODECS) * (1 + ZARR_PYTHON_3)


@pytest.mark.skipif(ZARR_PYTHON_3, reason="needs zarr-python 2")
def test_serializer_says_that_it_needs_zarr_3():
    with pytest.raises(ImportError, match="needs zarr-python 3"):
        dascodecs.ZigZagPFor().serializer()


@needs_zarr3
class TestFormat3:
    @every_codec
    def test_shards_whole_and_in_part(self, tmp_path, codec, simd):
        data = signal((70, 20))
        array = store(tmp_path, codec, 3, data, chunks=(16, 8), shards=(32, 16))
        array[30:34, 7:9] = data[30:34, 7:9] = -1
        assert_same(read_array(tmp_path), data)
        assert_same(array[15:40, 3:17], data[15:40, 3:17].copy())

    @every_codec
    def test_metadata_names_only_the_codec(self, tmp_path, codec):
        store(tmp_path, codec, 3, signal((4, 4)))
        config = codec.get_config()
        expected = [{"name": config.pop("id").lower(), "configuration": config}]
        assert json.loads((tmp_path / "zarr.json").read_text())["codecs"] == expected
        assert zarr.open(tmp_path, mode="r").serializer == codec.serializer()

    @pytest.mark.parametrize("shards", [None, (8, 4)])
    @pytest.mark.parametrize("name", ["dascodecs.ZigZagPFor", "dascodecs.zigzagpfor"])
    def test_an_array_keeps_its_spelling_as_it_grows(self, tmp_path, name, shards):
        data, document = signal((8, 4)), tmp_path / "zarr.json"
        store(tmp_path, dascodecs.ZigZagPFor(), 3, data, chunks=(4, 4), shards=shards)
        document.write_text(document.read_text().replace("dascodecs.zigzagpfor", name))
        array = zarr.open(tmp_path, mode="r+")
        array.append(data)
        array.attrs["note"] = 1
        assert f'"{name}"' in document.read_text()
        assert_same(read_array(tmp_path), np.vstack([data, data]))

    def test_every_codec_has_an_entry_point_for_both_spellings(self):
        ids = {codec.codec_id for codec in dascodecs.codecs.CODECS.values()}
        assert ids | set(map(str.lower, ids)) <= entry_points(group="zarr.codecs").names

    @every_codec
    def test_serializer_pickles_and_hashes(self, codec):
        assert {pickle.loads(pickle.dumps(codec.serializer()))} == {codec.serializer()}

    @pytest.mark.parametrize("dtype", [">i4", "M8[ns]", "?"])
    def test_other_dtypes(self, tmp_path, dtype):
        data = signal((20, 6), dtype)
        store(tmp_path, dascodecs.ZigZagPFor(), 3, data, chunks=(8, 4))
        assert_same(read_array(tmp_path), data.astype(data.dtype.newbyteorder("=")))

    def test_with_a_transpose_filter_and_a_compressor(self, tmp_path):
        data = signal((20, 6))
        filters = [zarr.codecs.TransposeCodec(order=(1, 0))]
        serializer = dascodecs.ZigZagPFor().serializer()
        zarr.create_array(
            tmp_path, data=data, chunks=(8, 4), filters=filters, serializer=serializer
        )
        assert_same(read_array(tmp_path), data)

    @pytest.mark.parametrize(
        ("stranger", "error"),
        [
            (np.ones((8, 16), "i2"), CorruptFrameError),
            (np.ones((1, 8), "i2"), CorruptFrameError),
            (np.ones((16, 8), "u2"), CorruptFrameError),
            (np.ones((1000, 8), "i2"), LimitError),
        ],
    )
    def test_frame_of_another_array_is_refused(self, tmp_path, stranger, error):
        codec = dascodecs.ZigZagPFor()
        store(tmp_path, codec, 3, signal((16, 8)), chunks=(16, 8))
        first_chunk(tmp_path, 3).write_bytes(codec.encode(stranger))
        with pytest.raises(error):
            read_array(tmp_path)

    @pytest.mark.parametrize("shards", [None, (4,)])
    def test_variable_length_strings_are_refused(self, tmp_path, shards):
        with pytest.raises(OptionError, match="fixed size"):
            create_array(
                tmp_path,
                dascodecs.ZigZagPFor(),
                3,
                shape=(4,),
                dtype=str,
                chunks=(2,),
                shards=shards,
            )

    def test_metadata_cannot_name_a_foreign_codec(self):
        with pytest.raises(TooNewError, match="pickle"):
            dascodecs.ZigZagPFor().serializer().from_dict({"name": "pickle"})

    def test_fused_pipeline(self, tmp_path):
        if not hasattr(zarr.core.codec_pipeline, "FusedCodecPipeline"):
            pytest.skip("needs zarr-python 3.3")
        data = signal((70, 20))
        pipeline = "zarr.core.codec_pipeline.FusedCodecPipeline"
        with zarr.config.set({"codec_pipeline.path": pipeline}):
            array = store(
                tmp_path, dascodecs.ZigZagPFor(), 3, data, chunks=(16, 8), shards=(32, 16)
            )
            assert_same(array[5:40], data[5:40])
        assert_same(read_array(tmp_path), data)
