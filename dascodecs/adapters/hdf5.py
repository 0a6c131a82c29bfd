"""The HDF5 filter's id, values and library. Importing this registers the filter with h5py."""

import math
from typing import Any

from dascodecs.codecs import (
    FastLPC,
    FrameCodec,
    LPCEntropy,
    LPCMark,
    NoiseBounded,
    XORLeadingZero,
    ZigZagPFor,
)
from dascodecs.codecs.frames import Method
from dascodecs.errors import OptionError
from dascodecs.hdf5_gate import filters

FILTER_ID = 56485
"""From the range that HDF5 keeps for private use; it is not registered with The HDF Group."""


def plugin_path() -> str:
    """The folder to put in ``HDF5_PLUGIN_PATH``, so that any HDF5 program finds the filter.

    Returns
    -------
    str
        An absolute path. The library in it needs no Python, and may be copied elsewhere.

    Examples
    --------
    >>> import os, dascodecs.hdf5
    >>> "libh5dascodecs.so" in os.listdir(dascodecs.hdf5.plugin_path())
    True
    """
    return str(filters.OUR_LIBRARY.parent)


def filter_options(codec: FrameCodec) -> dict[str, Any]:
    """The arguments of h5py's ``create_dataset`` that store each chunk as a frame of `codec`.

    After Dong et al., "Real-time and post-hoc compression for data from Distributed Acoustic
    Sensing", Computers & Geosciences, 2022, doi:10.1016/j.cageo.2022.105181.

    Parameters
    ----------
    codec : ZigZagPFor, FastLPC, LPCEntropy, LPCMark, XORLeadingZero or NoiseBounded
        With any options. NoiseBounded is lossy: give it only samples, and write whole chunks.

    Returns
    -------
    dict
        ``compression`` and ``compression_opts``.

    Examples
    --------
    >>> import io, h5py, numpy as np, dascodecs.hdf5
    >>> x = np.arange(60000, dtype="i4").reshape(600, 100)
    >>> options = dascodecs.hdf5.filter_options(dascodecs.ZigZagPFor())
    >>> with h5py.File(io.BytesIO(), "w") as file:
    ...     data = file.create_dataset("x", data=x, chunks=(300, 100), **options)
    ...     data.id.get_storage_size() < x.nbytes / 10, data[...].tobytes() == x.tobytes()
    (True, True)
    """
    values: tuple[int, ...]
    if isinstance(codec, NoiseBounded):
        # In hundredths of a decibel; rounded up, but not for a float's own error.
        values = (int(Method.NOISE_BOUNDED), math.ceil(round(100 * codec.snr, 6)), 0, 0)
    else:
        values = filter_values(codec)
    return {"compression": FILTER_ID, "compression_opts": values}


def filter_values(codec: FrameCodec) -> tuple[int, ...]:
    """The four filter values that name a lossless codec and its options; 0 asks for a default."""
    values: tuple[int, int, int, int]
    match codec:
        case ZigZagPFor():
            values = (
                Method.ZIGZAG_PFOR,
                ("auto", "none", "time", "channels", "both").index(codec.predict),
                ("auto", "time", "channels", "patched").index(codec.groups),
                codec.sign == "abs",
            )
        case XORLeadingZero(axis=None):
            values = (Method.XOR_LEADING_ZERO, 0, 0, 0)
        case XORLeadingZero(axis=int(axis)):
            values = (Method.XOR_LEADING_ZERO, max(axis + 1, 0), max(-axis, 0), 0)
        case LPCMark():
            switches = not codec.across_channels, not codec.drop_empty_planes
            values = (Method.LPC_MARK, codec.order or 0, *switches)
        case LPCEntropy():
            values = (Method.LPC_ENTROPY, codec.level, 0, 0)
        case FastLPC():
            values = (Method.FAST_LPC, 0, 0, 0)
        case NoiseBounded():
            raise OptionError(
                "a copy in HDF5 must be exact, and NoiseBounded is lossy; use LPCEntropy"
            )
        case FrameCodec():
            raise OptionError(
                "the HDF5 filter takes ZigZagPFor, FastLPC, LPCEntropy, LPCMark or XORLeadingZero, "
                f"not {type(codec).__name__}"
            )
        case _:
            raise TypeError(f"codec must be a dascodecs codec, such as ZigZagPFor(), not {codec!r}")
    return tuple(map(int, values))


filters.register_ours()
