"""The target for the layouts of HDF5 files. Its input is a list of edits to a file's headers.

The bytes of such a file are HDF5's to parse; what its attributes and small datasets say is ours.
"""

import pickle
import tempfile
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path

import h5py
import numpy as np

from dascodecs.archive import records
from dascodecs.errors import SourceError
from dascodecs.formats.scan import Reading, scan
from tests.formats import test_contract
from tests.formats.binary_files import times_of, values_of, write
from tests.fuzz.stores import EDIT, edits_in

CASES = [case for case in test_contract.CASES if case.suffix in (".h5", ".hdf5", ".nc", ".mat")]
CASES = [case for case in CASES if case.format not in ("NetCDF 3", "MATLAB 5")]
VALUES = [
    *(0, 1, -1, 3, 2**31, 2**40, 2**63 - 1, -(2**63), np.uint64(2**64 - 1), True, 1j),
    *(0.0, -0.5, 1e-9, 5e-324, 1e18, 1e308, np.nan, np.inf, np.float16(3)),
    *("", "x", "0", "1e999", "nan", "m", "ft", "ms", np.bytes_(b"\xff"), "time", "a: b c"),
    *("0001-01-01", "9999-12-31T23:59:60+99:99", "days since 9999-1-1", "ns since 1-1-1"),
    *([], [0], [0, 0], [1, 0], [2**62] * 3, [np.nan] * 6, [[1, 2], [3, 4]], [b"a", b"b"]),
    *(np.zeros((0, 6)), np.zeros((200, 0)), np.zeros(200), np.zeros(2, "i2,f4"), h5py.Empty("f4")),
]


@cache
def _original(number):
    with tempfile.TemporaryDirectory() as folder:
        return test_contract.write(CASES[number], Path(folder))[0].read_bytes()


def _places(file):
    """Every (container, key): the attributes, and the objects."""
    nodes = [file]
    file.visititems(lambda _, node: nodes.append(node))
    attributes = [(it.attrs, key) for it in nodes for key in it.attrs if key != "REFERENCE_LIST"]
    return attributes + [(file, node.name) for node in nodes[1:]]


def _changed(old, how, operand):
    """Another value, or the old one with another item, length or number of axes."""
    new = VALUES[operand % len(VALUES)]
    if how < 4 or not isinstance(old, np.ndarray) or not old.size:
        return new
    if how == 4:
        return old[: operand % len(old)]
    if how == 5:
        return old.T[np.newaxis] if operand & 1 else old.T
    if h5py.check_vlen_dtype(old.dtype) not in (None, str, bytes):
        return new  # h5py crashes when it writes a list of lists that has another item
    with suppress(TypeError, ValueError, OverflowError):
        old = old.astype(np.result_type(old, np.asarray(new))) if how == 6 else old
        old.flat[(operand >> 8) % old.size] = new
    return old


def _edit(file, where, how, operand):
    if not (places := _places(file)):
        return
    holder, key = places[where % len(places)]
    old, attributes = holder[key], {}
    if isinstance(old, h5py.Dataset):
        old, attributes = old[()], {k: v for k, v in old.attrs.items() if not k.endswith("_LIST")}
    del holder[key]
    if how % 8:
        with suppress(TypeError, ValueError):  # HDF5 has no such type
            holder[key] = _changed(old, how % 8, operand)
            if attributes:
                holder[key].attrs.update(attributes)


def hdf5_layout(data):
    """A file is refused by our own error, or its samples and times can be read."""
    number = (data or b"\0")[0] % len(CASES)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = write(Path(folder, f"a{CASES[number].suffix}"), _original(number))
        with h5py.File(path, "r+") as file:
            for _, *edit in edits_in(data[1:]):
                _edit(file, *edit)
        with suppress(SourceError):
            for array in pickle.loads(pickle.dumps(scan(path, Reading()))).arrays:
                values_of(array)
                assert array.distances is None or len(array.distances) == 8 * array.channels
                if array.times and array.rows:
                    times = times_of(array)
                    assert (len(times), times[0]) == (array.rows, array.timing.first)
                    records.require_readable(array.timing)


def layout_seeds():
    rng = np.random.default_rng(0)
    return [bytes([n]) + rng.bytes(EDIT.size * (n >= len(CASES))) for n in range(3 * len(CASES))]
