"""Memory for chunks that zarr holds for a while: new pages cost more than decoding into them."""

import weakref
from collections import deque
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

# malloc keeps smaller blocks by itself, and larger ones get huge pages.
_SIZES = range(256 << 10, (8 << 20) + 1)
# zarr has ten chunks under way.
_spare: deque[NDArray[np.uint8]] = deque(maxlen=12)


def recycled(size: int) -> NDArray[np.uint8] | None:
    """Bytes that are used again once no view of them is left; None if that would gain nothing."""
    if size not in _SIZES:
        return None
    memory = np.empty(0, np.uint8)
    with suppress(IndexError):
        memory = _spare.pop()
    if memory.size < size:
        memory = np.empty(size, np.uint8)
    # Through a memoryview, so that NumPy makes this array the base of every view of it.
    lent = np.frombuffer(memory.data, np.uint8, size)
    weakref.finalize(lent, _spare.append, memory)
    return lent
