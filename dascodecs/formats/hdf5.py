"""Finding and reading the sample arrays of an HDF5 file."""

import importlib
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.kept.spans import Folding, Span
from dascodecs.codecs.arrays import copy_into
from dascodecs.formats import attributes, netcdf_plugins, superblock
from dascodecs.formats.model import File, SourceArray, unreadable
from dascodecs.formats.span_samples import SpanSamples

_IN_HDF5PLUGIN = {
    307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "bitshuffle", 32013: "ZFP", 32015: "zstd",
    32017: "SZ", 32018: "FCIDECOMP", 32024: "SZ3", 32026: "Blosc2", 32028: "SPERR",
}  # fmt: skip
# Reading in place takes longer to set up than a smaller copy takes.
_WORTH_READING_IN_PLACE = 1 << 18
# HDF5's own limit on the soft links in one path.
_MOST_LINKS = 16
_LARGEST_ITEM = {"i": 8, "u": 8, "f": 8, "c": 16}

# h5py can crash when threads take turns at its own lock call by call (h5py/h5py#2920). So a short
# reading holds this from opening to closing. It must not be held across a ``yield``.
ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class Hdf5Samples:
    """Reads a dataset through its folding. HDF5 has to decode a `filtered` one."""

    file: File
    dataset: str | bytes
    folding: Folding
    filtered: bool = False

    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        with ONE_AT_A_TIME, opened(self.file) as handle:
            load_filters(array := handle[self.dataset])
            if (traces := self._traces(array)) is None:
                self.read_from(array, out, at, rows, channels)
                return
        traces.read_into(out, at, rows, channels)

    def _traces(self, array: h5py.Dataset) -> SpanSamples | None:
        """A reader for channels that lie one after another: HDF5 reads what is between, too."""
        folding = self.folding
        if not folding.channel_first or array.chunks or folding != Folding.plain(array.shape, True):
            return None
        offset = array.id.get_offset()
        if offset is None or array.id.get_storage_size() != array.nbytes or not is_usual(array):
            return None
        dtype = np.dtype(array.dtype.str)
        span = Span(offset, folding.channels, folding.rows * dtype.itemsize, 0, channel_first=1)
        return (
            SpanSamples.of(self.file, dtype, [span])
            if offset + span.size <= self.file.size
            else None
        )

    def read_from(
        self, array: h5py.Dataset, out: NDArray[Any], at: int, rows: slice, channels: slice
    ) -> None:
        """As `read_into`, from the dataset when it is open, and always through HDF5."""
        folding = self.folding
        row = rows.start
        while row < rows.stop:
            block, inside = divmod(row, folding.count)
            count = min(folding.count - inside, rows.stop - row)
            times = slice(folding.first + inside, folding.first + inside + count)
            place = np.s_[at : at + count, : channels.stop - channels.start]
            key = (block, times, channels)[3 - array.ndim :]
            if array.ndim == 1:
                out[place] = array[times][:, np.newaxis]
            elif folding.channel_first:
                copy_into(out[place], array[channels, times].T)
            elif out.dtype == array.dtype and out[place].nbytes >= _WORTH_READING_IN_PLACE:
                array.read_direct(out, key, place)
            else:
                # NumPy only swaps the bytes; HDF5's float conversions may rewrite a NaN.
                out[place] = array[key]
            row, at = row + count, at + count


@contextmanager
def opened(file: File, **options: Any) -> Iterator[h5py.File]:
    """Open for reading, without the lock that would make the file's writer fail."""
    netcdf_plugins.replace()
    with file.unchanged(), ExitStack() as stack:
        first = superblock.read(file.path)
        if first is not None and first.unclosed and not first.shared:
            # By its name, HDF5 refuses a file whose writer did not close it.
            handle = h5py.File(stack.enter_context(file.path.open("rb")), "r", **options)
        else:
            # A writer that lets others read (SWMR) leaves samples past the end that it states.
            handle = _unlocked(file.path, swmr=first is not None and first.shared, **options)
        yield stack.enter_context(handle)


@contextmanager
def kept_open(file: File, **options: Any) -> Iterator[h5py.File]:
    """As `opened`, for a long reading that takes `ONE_AT_A_TIME` for each of its steps."""
    with ExitStack() as stack:
        # These two callbacks hold the lock around the closing.
        stack.callback(ONE_AT_A_TIME.release)
        with ONE_AT_A_TIME:
            try:
                handle = stack.enter_context(opened(file, **options))
            finally:
                stack.callback(ONE_AT_A_TIME.acquire)
        yield handle


def _unlocked(path: Path, **options: Any) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False, **options)
    except OSError as error:
        if "locking" not in str(error):
            raise
    # This process has the file open already, and HDF5 wants the same choice both times.
    return h5py.File(path, "r", **options)


def find(group: h5py.Group, name: str) -> Any:
    """The object of that name, or None. No link is followed out of the file."""
    node, parts, links = group.file if name.startswith("/") else group, name.split("/"), 0
    while parts:
        if (part := parts.pop(0)) in ("", "."):
            continue
        link = node.get(part, getlink=True) if isinstance(node, h5py.Group) else None
        if isinstance(link, h5py.HardLink):
            node = node[part]
        elif isinstance(link, h5py.SoftLink) and (links := links + 1) <= _MOST_LINKS:
            node = node.file if link.path.startswith("/") else node
            parts = link.path.split("/") + parts
        else:
            return None
    return node


def name_of(node: h5py.HLObject) -> str:
    """An object's path as text, though it may not be UTF-8."""
    return attributes.as_text(node.name)


def numeric_datasets(handle: h5py.File) -> list[h5py.Dataset]:
    """List the datasets that could hold samples, in the order of their names."""
    found = []

    def visit(name: bytes, about: Any) -> None:
        if about.type == h5py.h5o.TYPE_DATASET:
            identifier = h5py.h5d.open(handle.id, name)
            if 1 <= identifier.rank <= 3 and _holds_samples(item := h5py.Dataset(identifier)):
                found.append(item)

    h5py.h5o.visit(handle.id, visit, info=True)
    return found


def likeliest_first(datasets: list[h5py.Dataset]) -> list[h5py.Dataset]:
    """A series is taken only where there is no array: it may be the time stamps of one."""
    return sorted(datasets, key=lambda array: (array.ndim == 1, -array.size))


def named(path: Path, handle: h5py.File, dataset: str) -> h5py.Dataset:
    """The dataset that a user asked for."""
    array = handle.get(dataset)
    if _holds_samples(array):
        if array.file != handle:
            raise unreadable(path, f"{dataset} is in {array.file.filename}; repack that file")
        return array
    problem = "is not there" if array is None else "is not a numeric array of 1 to 3 dimensions"
    offer = "; ".join(map(describe, likeliest_first(numeric_datasets(handle))[:3])) or "none"
    raise unreadable(path, f"{dataset} {problem} (the largest arrays: {offer})")


def source_array(file: File, array: h5py.Dataset, folding: Folding) -> SourceArray:
    """Describe a dataset, without coordinates."""
    name = name_of(array)
    if array.is_virtual or array.external:
        kind = "a virtual" if array.is_virtual else "an external"
        raise unreadable(
            file.path,
            f"{name} is {kind} dataset: its samples are in other files, and "
            "read as zeros where those are missing; repack those files instead",
        )
    if not _holds_samples(array):
        raise unreadable(file.path, f"{name} is not a numeric array of 1 to 3 dimensions")
    if array.size:
        # A missing filter or a lost tail should show now, before anything is written.
        read(array, (0,) * array.ndim)
        read(array, (-1,) * array.ndim)
    filtered = bool(set(filters_of(array)) - {h5py.h5z.FILTER_FLETCHER32})
    return SourceArray(
        name,
        folding.rows,
        folding.channels,
        np.dtype(array.dtype.str),
        Hdf5Samples(file, array.name, folding, filtered),
        attributes=attributes.of_dataset(array),
    )


def read(array: h5py.Dataset, key: Any = ()) -> Any:
    """Index a dataset. If that fails for want of a filter, the error says which."""
    load_filters(array)
    try:
        return array[key]
    except OSError:
        if missing := missing_filter(array):
            raise ValueError(missing) from None
        raise


def missing_filter(array: h5py.Dataset) -> str | None:
    """Say which filter of a dataset is not installed, and where to get it."""
    for number in filters_of(array):
        if not h5py.h5z.filter_avail(number):
            needs = f"{name_of(array)} needs the HDF5 filter {number}"
            if number in _IN_HDF5PLUGIN:
                return f"{needs} ({_IN_HDF5PLUGIN[number]}); install the package hdf5plugin"
            return f"{needs}, which is not installed; put its plugin in HDF5_PLUGIN_PATH"
    return None


def is_usual(array: h5py.Dataset) -> bool:
    """Whether a dataset has NumPy's own type, and lies in one piece or in chunks in its file."""
    layout = array.id.get_create_plist().get_layout()
    usual_type = array.id.get_type() == h5py.h5t.py_create(array.dtype)
    return usual_type and not array.external and layout in (h5py.h5d.CONTIGUOUS, h5py.h5d.CHUNKED)


def filters_of(array: h5py.Dataset) -> list[int]:
    """The ids of a dataset's filters."""
    properties = array.id.get_create_plist()
    return [properties.get_filter(i)[0] for i in range(properties.get_nfilters())]


def load_filters(array: h5py.Dataset) -> None:
    """Register our filter and hdf5plugin's, if the array needs more than h5py has."""
    for module in ("dascodecs.hdf5", "hdf5plugin"):
        if all(map(h5py.h5z.filter_avail, filters_of(array))):
            return
        with suppress(ImportError):
            importlib.import_module(module)


def _holds_samples(item: object) -> bool:
    try:
        return (
            isinstance(item, h5py.Dataset)
            and 1 <= item.ndim <= 3
            and item.dtype.itemsize <= _LARGEST_ITEM.get(item.dtype.kind, 0)
        )
    except TypeError:  # a type that NumPy does not have
        return False


def describe(array: h5py.Dataset) -> str:
    return f"{name_of(array)}, {array.dtype} {array.shape}"
