"""The core's copies of rows that lie far apart."""

import numpy as np
import pytest

from dascodecs.codecs.arrays import copy_into
from dascodecs.core import native


def random(shape, dtype):
    size = np.prod(shape) * np.dtype(dtype).itemsize
    return np.random.default_rng(0).integers(0, 256, size, np.uint8).view(dtype).reshape(shape)


@pytest.mark.parametrize("width", [64, 65, 127, 128, 129, 300])
def test_rows_past_the_cache_at_every_alignment(width):
    rows, out = random((64, width), "u1"), np.zeros((66, 385), "u1")
    expected = out.copy()
    expected[1:-1, 3 : 3 + width] = rows
    copy_into(out[1:-1, 3 : 3 + width], rows, 1 << 30)
    assert out.tobytes() == expected.tobytes()


@pytest.mark.parametrize("dtype", ["i1", ">i2", "f4", "f8", "c8"])
@pytest.mark.parametrize("orders", ["CF", "FC"])
def test_across_keeps_every_bit(dtype, orders):
    values = np.asarray(random((150, 80), dtype), order=orders[0])[3:134, 1:68]
    out = np.zeros((140, 70), dtype, order=orders[1])
    expected = out.copy()
    expected[2:133, 3:] = values
    copy_into(out[2:133, 3:], values)
    assert out.tobytes() == expected.tobytes()


def test_lines_of_a_file(tmp_path):
    content, out = random((9, 50), "u1"), np.empty((8, 20), "u1")
    content.tofile(tmp_path / "a")
    with (tmp_path / "a").open("rb") as file:
        native.read_lines(file.fileno(), 80, 50, out)
        assert out.tobytes() == content[1:, 30:].tobytes()
        with pytest.raises(OSError, match="ends early"):
            native.read_lines(file.fileno(), 81, 50, out)
    with pytest.raises(OSError, match="Bad file"):
        native.read_lines(-1, 0, 50, out)
