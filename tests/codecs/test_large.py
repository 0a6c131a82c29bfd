"""A chunk past 2 GiB, where 32-bit sizes would wrap."""

import numpy as np
import pytest

from tests.common import CODECS, codec_name, signal


@pytest.mark.large
@pytest.mark.parametrize("codec", CODECS, ids=codec_name)
@pytest.mark.slow
def test_chunk_over_2_gib(codec):
    # Mostly untouched zero pages, so that only the decoded copy takes memory.
    x = np.zeros((2**17 + 300, 4096), "i4")
    x[:100], x[-100:] = signal((100, 4096), "i4", seed=1), signal((100, 4096), "i4", seed=2)
    frame = codec.encode(x)
    assert len(frame) < x.nbytes / 2
    decoded = codec.decode(frame)
    assert (decoded.dtype, decoded.shape) == (x.dtype, x.shape)
    for start in range(0, len(x), 256):
        rows = slice(start, start + 256)
        assert np.array_equal(decoded[rows].view("u8"), x[rows].view("u8"))
