"""The filter through h5py."""

import ctypes
import io
import re

import h5py
import numpy as np
import pytest

import dascodecs
from dascodecs.adapters.hdf5 import filter_values
from dascodecs.hdf5 import FILTER_ID, filter_options, plugin_path
from tests.common import VARIANTS, assert_same, codec_name, noise, reseal, signal

FILTERED = [
    codec
    for codec in VARIANTS
    if not isinstance(codec, dascodecs.ByteStreamSplit | dascodecs.Chain)
]
DEFAULTS = [
    dascodecs.ZigZagPFor(),
    dascodecs.XORLeadingZero(),
    dascodecs.LPCMark(),
    dascodecs.LPCEntropy(),
    dascodecs.FastLPC(),
]
each_default = pytest.mark.parametrize("codec", DEFAULTS, ids=codec_name)
FAST = filter_options(dascodecs.ZigZagPFor())


@pytest.fixture
def file():
    # Without a chunk cache, every read and write goes through the filter.
    with h5py.File(io.BytesIO(), "w", rdcc_nbytes=0) as opened:
        yield opened


def stored_chunks(dataset):
    """The bytes of each chunk, having checked that no filter was passed over."""
    places = [dataset.id.get_chunk_info(i) for i in range(dataset.id.get_num_chunks())]
    assert places
    assert all(place.filter_mask == 0 for place in places)
    return [dataset.id.read_direct_chunk(place.chunk_offset)[1] for place in places]


def with_pipeline(file, x, *filters):
    """A dataset of one chunk, with the named filters and then ours."""
    plist = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plist.set_chunk(x.shape)
    for name in filters:
        getattr(plist, f"set_{name}")()
    plist.set_filter(FILTER_ID, h5py.h5z.FLAG_MANDATORY, FAST["compression_opts"])
    return file.create_dataset("x", data=x, dcpl=plist)


@pytest.mark.parametrize("codec", [*FILTERED, dascodecs.XORLeadingZero(axis=-2)], ids=codec_name)
def test_a_chunk_is_the_frame_of_a_direct_encode(file, codec):
    x = signal((200, 70)) + np.int16(500)
    data = file.create_dataset("x", data=x, chunks=(100, 70), **filter_options(codec))
    assert stored_chunks(data) == [codec.encode(x[:100]), codec.encode(x[100:])]
    assert_same(data[...], x)


@each_default
@pytest.mark.parametrize(
    "dtype", ["i1", "u1", ">i2", "u2", "i4", ">u8", "f2", "f4", ">f4", "f8", "c8", ">c16"]
)
def test_the_dtype_reaches_the_codec(file, codec, dtype):
    x = signal((90, 33), dtype)
    data = file.create_dataset("x", data=x, chunks=x.shape, **filter_options(codec))
    assert stored_chunks(data) == [codec.encode(x)]
    assert_same(data[...], x)


@each_default
@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("dtype", ["f4", "f8", "i8", "S5", "V3", "g", "i2,f8", "f4,f4", "(3,)i2"])
def test_any_bits_of_any_type_survive(file, codec, dtype, shuffle):
    x = noise((50, 7), f"V{np.dtype(dtype).itemsize}")
    options = {"chunks": (16, 4), "shuffle": shuffle, **filter_options(codec)}
    data = file.create_dataset("x", x.shape, np.dtype(dtype), **options)
    data.id.write(h5py.h5s.ALL, h5py.h5s.ALL, x, data.id.get_type())
    back = np.zeros_like(x)
    data.id.read(h5py.h5s.ALL, h5py.h5s.ALL, back, data.id.get_type())
    assert_same(back, x)
    assert len(stored_chunks(data)) == 8


def test_enums_and_array_types_are_coded_as_their_numbers(file):
    x = signal((40, 30, 3))
    arrays = file.create_dataset("a", (40, 30), np.dtype("(3,)i2"), chunks=(40, 30), **FAST)
    arrays[...] = x
    flags = file.create_dataset("b", data=x > 0, chunks=x.shape, **FAST)
    assert_same(dascodecs.decode(stored_chunks(arrays)[0]), x)
    assert_same(dascodecs.decode(stored_chunks(flags)[0]), (x > 0).astype("i1"))


def test_strings_of_varying_length_survive(file):
    words = [b"", b"one", b"three" * 9] * 5
    data = file.create_dataset("x", data=words, dtype=h5py.string_dtype(), chunks=(4,), **FAST)
    assert data[...].tolist() == words


def test_leading_axes_are_merged_to_keep_the_values_few(file):
    x = signal((2,) * 12)
    data = file.create_dataset("x", data=x, chunks=x.shape, **FAST)
    assert dascodecs.decode(stored_chunks(data)[0]).shape == (16, *(2,) * 8)
    assert len(data.id.get_create_plist().get_filter(0)[2]) == 16
    assert_same(data[...], x)


@each_default
@pytest.mark.parametrize("chunks", [(1, 1), (1, 3), (5, 2)])
def test_tiny_incompressible_chunks_are_still_filtered(file, codec, chunks):
    x = noise((10, 6), "i2")
    data = file.create_dataset("x", data=x, chunks=chunks, **filter_options(codec))
    assert {dascodecs.decode(frame).shape for frame in stored_chunks(data)} == {chunks}
    assert_same(data[...], x)


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "i8", "c16"])
@pytest.mark.parametrize("before", [["shuffle"], ["fletcher32"], ["fletcher32", "shuffle"]])
def test_a_shuffle_or_checksum_before_the_filter_costs_no_ratio(file, dtype, before):
    x = signal((61, 37), dtype)
    data = with_pipeline(file, x, *before)
    (chunk,) = stored_chunks(data)
    assert chunk[: -4 if "fletcher32" in before else None] == dascodecs.ZigZagPFor().encode(x)
    assert_same(data[...], x)


@pytest.mark.parametrize("before", [["deflate"], ["shuffle", "fletcher32"]])
def test_what_other_filters_made_is_coded_as_bytes(file, before):
    x = signal((61, 37))
    data = with_pipeline(file, x, *before)
    assert dascodecs.decode(stored_chunks(data)[0]).dtype == "u1"
    assert_same(data[...], x)


@each_default
def test_append_flush_and_reopen(tmp_path, codec):
    x, path = signal((500, 40)), tmp_path / "a.h5"
    options = {"maxshape": (None, 40), "chunks": (128, 32), "fletcher32": True, "shuffle": True}
    with h5py.File(path, "w") as file:
        file.create_dataset("x", (0, 40), "i2", **options, **filter_options(codec))
    for start in range(0, 500, 100):
        with h5py.File(path, "a") as file:
            for at in (start, start + 50):
                file["x"].resize(at + 50, axis=0)
                file["x"][at:] = x[at : at + 50]
                file.flush()
    with h5py.File(path) as file:
        assert_same(file["x"][...], x)
        assert_same(dascodecs.decode(stored_chunks(file["x"])[0][:-4]), x[:128, :32])


def test_values_copied_from_another_dataset_are_brought_up_to_date(file):
    first = file.create_dataset("a", data=signal((50, 20)), chunks=(50, 20), **FAST)
    values = first.id.get_create_plist().get_filter(0)[2]
    x = signal((300,), "i4")
    second = file.create_dataset(
        "b", data=x, chunks=x.shape, compression=FILTER_ID, compression_opts=values
    )
    assert stored_chunks(second) == [dascodecs.ZigZagPFor().encode(x)]


@pytest.mark.parametrize(
    ("codec", "error"),
    [
        (dascodecs.ByteStreamSplit(), dascodecs.OptionError),
        (dascodecs.BoundedError(1), dascodecs.OptionError),
        (dascodecs.Chain(), dascodecs.OptionError),
        (1, TypeError),
    ],
)
def test_other_codecs_are_refused(codec, error):
    with pytest.raises(error, match="ZigZagPFor"):
        filter_options(codec)


@pytest.mark.parametrize(
    "values",
    [
        (2,),
        (7,),
        (99,),
        (1, 5),
        (1, 0, 1, 1),
        (4, 1, 1),
        (5, 33),
        (6, 5),
        (6, 2**32 - 1),
        (9, 1),
        (9, 0, 0, 1),
        (11, 30),
        (11, 12001),
    ],
)
def test_bad_values_are_refused_when_the_dataset_is_created(file, values):
    with pytest.raises(ValueError, match=r"dascodecs: .*filter value"):
        file.create_dataset("x", (9,), "i2", compression=FILTER_ID, compression_opts=values)


X = signal((64, 32))
FRAME = dascodecs.ZigZagPFor().encode(X)
DAMAGE = {
    "flipped": (FRAME[:99] + bytes([FRAME[99] ^ 1]) + FRAME[100:], "checksum"),
    "cut": (FRAME[:-9], "length"),
    "foreign": (b"x", "not a frame"),
    "short": (dascodecs.ZigZagPFor().encode(X[:9]), "size of the dataset's chunks"),
    "long": (
        dascodecs.ZigZagPFor().encode(np.zeros(1 << 20, "i2")),
        "size of the dataset's chunks",
    ),
    "fortran": (dascodecs.ZigZagPFor().encode(np.asfortranarray(X)), "Fortran"),
    "malformed": (reseal(FRAME[:-60]), "malformed"),
    "newer": (reseal(FRAME[:4] + b"\x09" + FRAME[5:]), "newer plugin"),
    "python": (dascodecs.ByteStreamSplit().encode(X), "only Python"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_bad_chunk_is_an_error_that_names_the_cause(file, kind, capfd):
    chunk, cause = DAMAGE[kind]
    file.create_dataset("x", X.shape, X.dtype, chunks=X.shape, **FAST).id.write_direct_chunk(
        (0, 0), chunk
    )
    with pytest.raises(OSError, match="read") as raised:
        file["x"][...]
    assert re.search(f"dascodecs: .*{cause}", str(raised.value) + capfd.readouterr().err)


def call_filter(values, data, reverse):
    """The filter's function, called as HDF5 would with values from a damaged file."""
    size_t, pointer, unsigned = ctypes.c_size_t, ctypes.c_void_p, ctypes.c_uint
    plugin, libc = ctypes.CDLL(f"{plugin_path()}/libh5dascodecs.so"), ctypes.CDLL(None)
    plugin.H5PLget_plugin_info.restype = ctypes.POINTER(pointer)
    libc.malloc.restype = pointer
    kind = ctypes.CFUNCTYPE(size_t, unsigned, size_t, pointer, size_t, pointer, pointer)
    function = kind(plugin.H5PLget_plugin_info()[5])
    buffer, room = pointer(libc.malloc(len(data))), size_t(len(data))
    ctypes.memmove(buffer, data, len(data))
    array = (unsigned * len(values))(*values)
    size = function(
        256 * reverse, len(values), array, len(data), ctypes.byref(room), ctypes.byref(buffer)
    )
    assert size <= room.value
    result = ctypes.string_at(buffer, size)
    libc.free(buffer)
    return result


def test_whatever_the_values_say_a_chunk_is_refused_or_comes_back(capfd):
    rng = np.random.default_rng(0)
    odd = [0, 1, 2, 3, 4, 5, 6, 8, 16, 32, 64, *b"cfuV", 256 + ord("f"), 4092, 2**16, 2**32 - 1]
    data, kept = X.tobytes(), 0
    for _ in range(3000):
        values = [*filter_values(DEFAULTS[rng.integers(4)]), 0, ord("i"), 2, 64, 32, *[1] * 11]
        for place in rng.integers(0, 10, rng.integers(1, 4)):
            values[place] = int(rng.choice(odd))
        values = values[: rng.integers(21)]
        assert len(call_filter(values, FRAME, reverse=True)) in (0, len(data))
        if chunk := call_filter(values, data, reverse=False):
            kept += 1
            assert call_filter(values, chunk, reverse=True) == data
    assert 300 < kept < 2700
    assert "filter values are damaged" in capfd.readouterr().err
