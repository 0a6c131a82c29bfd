"""What a caller passes to `write`, as arrays that nothing was lost in making."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.times import parse_time
from dascodecs.codecs.arrays import as_array
from dascodecs.errors import OptionError


def as_rows(rows: Any, channels: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """A (rows, channels) array whose values `dtype` holds exactly."""
    values = rows if type(rows) is np.ndarray else as_array(rows)
    if values.ndim < 2 and (channels == 1 or values.shape == (channels,)):
        values = values.reshape(-1, channels)
    if values.ndim != 2 or values.shape[1] != channels:
        raise OptionError(f"rows must have the shape (n, {channels}), not {values.shape}")
    if values.dtype == dtype or values.dtype.newbyteorder("<") == dtype:
        return values
    if values.dtype.kind in "biufc":
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            cast = values.astype(dtype)
            # By value for a sign that wrapped, and by bytes for all that values cannot show.
            same_bits = cast.astype(values.dtype).tobytes() == values.tobytes()
        if same_bits and np.array_equal(cast, values, equal_nan=True):
            return cast
    raise OptionError(f"these rows of {values.dtype} would change as {dtype.name}; convert them")


def as_times(times: Any) -> NDArray[np.int64]:
    """Nanoseconds since 1970, in the shape that was given."""
    given = np.asarray(times)
    if given.dtype.kind != "M":
        parsed = [parse_time(item) for item in given.ravel().tolist()]
        return np.array(parsed, np.int64).reshape(given.shape)
    exact = given.astype("M8[ns]")
    if (exact.astype(given.dtype) != given).any():
        raise OptionError("times must be whole nanoseconds from 1678 to 2261, and none NaT")
    return exact.view(np.int64)
