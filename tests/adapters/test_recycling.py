"""Memory that is lent to zarr."""

import numpy as np

import dascodecs
from dascodecs.adapters.recycling import recycled
from tests.common import assert_same, signal


def test_memory_is_used_again_only_when_no_view_is_left():
    data = signal((1024, 256))
    lent = recycled(data.nbytes)
    address = lent.ctypes.data
    view = dascodecs.decode(dascodecs.ZigZagPFor().encode(data), lent)[3:, ::2].T
    del lent
    others = [recycled(data.nbytes) for _ in range(20)]
    for other in others:
        other[...] = 0
    assert_same(np.ascontiguousarray(view.T), data[3:, ::2].copy())
    del view
    assert recycled(data.nbytes).ctypes.data == address
