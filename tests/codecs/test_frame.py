import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import dascodecs
from dascodecs.codecs.arrays import copy_into
from dascodecs.core import native
from tests.common import assert_same, build_frame, noise, reseal, signal


def test_crc32c_matches_its_definition(simd):
    assert native.crc32c(b"123456789") == 0xE3069283
    data, crc = noise(1400, "u1").tobytes(), 0xFFFFFFFF
    for length, byte in enumerate(data):
        assert native.crc32c(data[:length]) == crc ^ 0xFFFFFFFF
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x82F63B78 if crc & 1 else 0)


def test_a_raw_frame_is_laid_out_as_documented():
    x = noise((3, 200), "<i2")
    assert dascodecs.ZigZagPFor().encode(x) == build_frame(0, "<i2", (3, 200), x.tobytes())


def test_each_fault_has_its_own_error():
    frame = dascodecs.ZigZagPFor().encode(signal((50, 50)))
    faults = [
        (b"PK\3\4" + frame[4:], dascodecs.CorruptFrameError, "not a dascodecs frame"),
        (frame[:99] + bytes(9) + frame[108:], dascodecs.CorruptFrameError, "checksum"),
        (frame + b"\0", dascodecs.CorruptFrameError, f"records {len(frame)}"),
        (frame[:100], dascodecs.TruncatedFrameError, f"100 of {len(frame)} bytes"),
        (reseal(frame[:4] + b"\2" + frame[5:]), dascodecs.TooNewError, "version 2.*upgrade"),
        (reseal(frame[:5] + b"\xc8" + frame[6:]), dascodecs.TooNewError, "method 200.*upgrade"),
        (build_frame(1, "<i2", (2**20, 2**20), b"\0"), dascodecs.LimitError, "4 GiB"),
        (build_frame(1, "<i2", (2**63, 2**63, 4), b"\0"), dascodecs.LimitError, "4 GiB"),
        (build_frame(0, "<i2", (2**63, 0), b""), dascodecs.CorruptFrameError, "shape"),
        (build_frame(0, "<i2", (3,), bytes(5)), dascodecs.CorruptFrameError, "payload"),
        (build_frame(0, "<i4", (3,), bytes(6), itemsize=2), dascodecs.CorruptFrameError, "dtype"),
    ]
    for data, error, message in faults:
        with pytest.raises(error, match=message) as caught:
            dascodecs.decode(data)
        assert isinstance(caught.value, dascodecs.DascodecsError) and isinstance(
            caught.value, ValueError
        )


@pytest.mark.parametrize(
    "dtype", ["|O", "O", "<i4,<i4", '{"fields":[["a","|O",0]],"itemsize":8}', "{" * 9999, "<i3"]
)
def test_a_frame_cannot_name_an_unsafe_dtype(dtype):
    with pytest.raises(dascodecs.CorruptFrameError, match="not a dtype"):
        dascodecs.decode(build_frame(0, dtype, (1,), bytes(8), itemsize=8))


@pytest.mark.parametrize("method", list(dascodecs.codecs.frames.Method))
def test_a_huge_shape_without_the_data_allocates_nothing(method):
    frame = build_frame(method, "<i2", (2**15, 2**16), bytes(40))
    tracemalloc.start()
    try:
        with pytest.raises(dascodecs.CorruptFrameError):
            dascodecs.decode(frame)
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


def test_max_bytes():
    x = np.zeros(5000, "i2")
    frame = dascodecs.ZigZagPFor().encode(x)
    assert_same(dascodecs.decode(frame, max_bytes=10000), x)
    with pytest.raises(dascodecs.LimitError, match="10000 bytes, over the limit of 9999"):
        dascodecs.decode(frame, max_bytes=9999)


def test_out_may_hold_the_frame():
    x = signal((90, 90))
    frame = dascodecs.ZigZagPFor().encode(x)
    buffer = bytearray(frame.ljust(x.nbytes))
    assert_same(dascodecs.decode(memoryview(buffer)[: len(frame)], out=buffer), x)


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def test_the_environment_selects_the_simd_path():
    code = "import dascodecs; print(dascodecs.simd_path())"
    for path in native.simd_paths():
        assert python(code, DASCODECS_SIMD=path).stdout == f"{path}\n"
    assert "no path 'mmx'" in python(code, DASCODECS_SIMD="mmx").stderr


def test_import_loads_no_heavy_dependency():
    loaded = set(python("import sys, dascodecs; print(*sys.modules)").stdout.split())
    assert "dascodecs" in loaded
    assert not loaded & {"zarr", "xarray", "dask", "h5py", "rich", "click"}


@pytest.mark.parametrize("dtype", ["u1", ">i2", "M8[ns]", "V3", "f8"])
def test_copy_into(dtype):
    whole = noise((40, 300), dtype)
    for part in whole[3:, 7:200], whole[::-2, :90], whole[:1], whole[:0], whole[:, ::2], whole.T:
        out = np.zeros((len(part), part.shape[1] + 5), dtype)
        copy_into(out[:, 2:-3], part)
        assert_same(out[:, 2:-3], part)
        assert not out[:, :2].tobytes().strip(b"\0") and not out[:, -3:].tobytes().strip(b"\0")
