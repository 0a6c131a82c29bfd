import math
import os
import signal

import numpy as np
import pytest

from dascodecs.jobs.shards import LAYOUTS

each_layout = pytest.mark.parametrize("layout", LAYOUTS)


def read_index(path, grid):
    """The offset and size of each chunk, in C order."""
    return np.frombuffer(path.read_bytes()[-16 * math.prod(grid) - 4 : -4], "<u8").reshape(-1, 2)


def first_time(marker):
    """True for one call only, whichever process makes it."""
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def die():
    os.kill(os.getpid(), signal.SIGKILL)
