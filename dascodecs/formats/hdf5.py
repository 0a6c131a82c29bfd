"""Finding and reading the sample arrays of an HDF5 file."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from dascodecs import hdf5_gate
from dascodecs.archive.kept.spans import Folding, Span
from dascodecs.codecs.arrays import copy_into
from dascodecs.formats import attributes, hdf5_heaps, superblock
from dascodecs.formats.model import File, SourceArray, unreadable
from dascodecs.formats.span_samples import SpanSamples
from dascodecs.hdf5_gate import (
    Dataset,
    Group,
    HardLink,
    Hdf5File,
    Node,
    SoftLink,
    filters,
    h5d,
    h5l,
    h5o,
    h5t,
    h5z,
)

_IN_HDF5PLUGIN = {
    307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "bitshuffle", 32013: "ZFP", 32015: "zstd",
    32017: "SZ", 32018: "FCIDECOMP", 32024: "SZ3", 32026: "Blosc2", 32028: "SPERR",
}  # fmt: skip
# Reading in place takes longer to set up than a smaller copy takes.
_WORTH_READING_IN_PLACE = 1 << 18
# HDF5's own limit on the soft links in one path.
_MOST_LINKS = 16
_LARGEST_ITEM = {"i": 8, "u": 8, "f": 8, "c": 16}
# Of an array of more axes than one, this much may be stamps or a table in the header.
_HEADER_ARRAY_BYTES = 256 << 10


@dataclass(frozen=True)
class Hdf5Samples:
    """Reads a dataset through its folding. HDF5 has to decode a `filtered` one."""

    file: File
    dataset: str | bytes
    folding: Folding
    filtered: bool = False

    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        with opened(self.file) as handle:
            load_filters(array := handle[self.dataset])
            if (traces := self._traces(array)) is None:
                self.read_from(array, out, at, rows, channels)
                return
        traces.read_into(out, at, rows, channels)

    def _traces(self, array: Dataset) -> SpanSamples | None:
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
        self, array: Dataset, out: NDArray[Any], at: int, rows: slice, channels: slice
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
def opened(file: File, **options: Any) -> Iterator[Hdf5File]:
    """Open a source for a short reading, which holds the gate's lock throughout."""
    with _way_in(file) as (target, how), hdf5_gate.opened(target, **how, **options) as handle:
        yield handle


@contextmanager
def kept_open(file: File, **options: Any) -> Iterator[hdf5_gate.Handle]:
    """Open a source for a long reading, which takes the gate's lock for each of its steps."""
    with _way_in(file) as (target, how), hdf5_gate.kept_open(target, **how, **options) as handle:
        yield handle


def kept_dataset(handle: hdf5_gate.Handle, name: str | bytes) -> hdf5_gate.KeptDataset:
    """A dataset of a file that is `kept_open`, with its filters loaded."""
    with handle.locked() as file:
        load_filters(dataset := file[name])
        return hdf5_gate.KeptDataset(dataset)


@contextmanager
def _way_in(file: File) -> Iterator[tuple[Path | BinaryIO, dict[str, Any]]]:
    """What to open, and with which options. No file lock is taken: it would fail the writer."""
    with file.unchanged():
        hdf5_heaps.require_whole(file)
        first = superblock.read(file.path)
        if first is not None and first.unclosed and not first.shared:
            # By its name, HDF5 refuses a file whose writer did not close it.
            with file.path.open("rb") as stream:
                yield stream, {}
        else:
            # A writer that lets others read (SWMR) leaves samples past the end that it states.
            yield file.path, {"locking": False, "swmr": first is not None and first.shared}


def touch_header(stream: io.RawIOBase) -> None:
    """Read from a stream all that a scan would: the structure, attributes and small datasets."""

    def touch(_: str, node: Any) -> None:
        for name in node.attrs:
            with suppress(TypeError):  # of a type that NumPy lacks
                node.attrs[name]
        if isinstance(node, Dataset) and node.size:
            if node.size in (1, *node.shape) or node.nbytes <= _HEADER_ARRAY_BYTES:
                node[()]
            elif node.chunks:
                node.id.get_num_chunks()

    with hdf5_gate.opened(stream) as handle:
        touch("", handle)
        handle.visititems(touch)


def find(group: Group, name: str) -> Any:
    """The object of that name, or None. No link is followed out of the file."""
    node, parts, links = group.file if name.startswith("/") else group, name.split("/"), 0
    while parts:
        if (part := parts.pop(0)) in ("", "."):
            continue
        link = node.get(part, getlink=True) if isinstance(node, Group) else None
        if isinstance(link, HardLink):
            node = node[part]
        elif isinstance(link, SoftLink) and (links := links + 1) <= _MOST_LINKS:
            node = node.file if link.path.startswith("/") else node
            parts = link.path.split("/") + parts
        else:
            return None
    return node


def name_of(node: Node) -> str:
    """An object's path as text, though it may not be UTF-8."""
    return attributes.as_text(node.name)


def numeric_datasets(handle: Hdf5File) -> list[Dataset]:
    """List the datasets that could hold samples, in the order of their names."""
    found = []

    def visit(name: bytes, about: Any) -> None:
        if about.type == h5o.TYPE_DATASET:
            identifier = h5d.open(handle.id, name)
            if 1 <= identifier.rank <= 3 and _holds_samples(item := Dataset(identifier)):
                found.append(item)

    h5o.visit(handle.id, visit, info=True)
    return found


def external_links(handle: Hdf5File) -> list[str]:
    """The paths of the links that lead out of a file."""
    paths = []

    def visit(name: bytes, about: Any) -> None:
        if about.type == h5l.TYPE_EXTERNAL:
            paths.append("/" + attributes.as_text(name))

    handle.id.links.visit(visit, info=True)
    return paths


def is_view(array: Dataset) -> bool:
    """Whether a dataset is virtual, and only shows values of others in its own file."""
    return bool(array.is_virtual) and all(part.file_name == "." for part in array.virtual_sources())


def likeliest_first(datasets: list[Dataset]) -> list[Dataset]:
    """A series is taken only where there is no array: it may be the time stamps of one."""
    return sorted(datasets, key=lambda array: (array.ndim == 1, -array.size))


def named(path: Path, handle: Hdf5File, dataset: str) -> Dataset:
    """The dataset that a user asked for."""
    array = handle.get(dataset)
    if _holds_samples(array):
        if array.file != handle:
            raise unreadable(path, f"{dataset} is in {array.file.filename}; repack that file")
        return array
    problem = "is not there" if array is None else "is not a numeric array of 1 to 3 dimensions"
    offer = "; ".join(map(describe, likeliest_first(numeric_datasets(handle))[:3])) or "none"
    raise unreadable(path, f"{dataset} {problem} (the largest arrays: {offer})")


def source_array(file: File, array: Dataset, folding: Folding) -> SourceArray:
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
    filtered = bool(set(filters_of(array)) - {h5z.FILTER_FLETCHER32})
    return SourceArray(
        name,
        folding.rows,
        folding.channels,
        np.dtype(array.dtype.str),
        Hdf5Samples(file, array.name, folding, filtered),
        attributes=attributes.of_dataset(array),
    )


def read(array: Dataset, key: Any = ()) -> Any:
    """Index a dataset. If that fails for want of a filter, the error says which."""
    load_filters(array)
    try:
        return array[key]
    except OSError:
        if missing := missing_filter(array):
            raise ValueError(missing) from None
        raise


def missing_filter(array: Dataset) -> str | None:
    """Say which filter of a dataset is not installed, and where to get it."""
    for number in filters_of(array):
        if not filters.is_available(number):
            needs = f"{name_of(array)} needs the HDF5 filter {number}"
            if number in _IN_HDF5PLUGIN:
                return f"{needs} ({_IN_HDF5PLUGIN[number]}); install the package hdf5plugin"
            return f"{needs}, which is not installed; put its plugin in HDF5_PLUGIN_PATH"
    return None


def is_usual(array: Dataset) -> bool:
    """Whether a dataset has NumPy's own type, and lies in one piece or in chunks in its file."""
    layout = array.id.get_create_plist().get_layout()
    usual_type = array.id.get_type() == h5t.py_create(array.dtype)
    return usual_type and not array.external and layout in (h5d.CONTIGUOUS, h5d.CHUNKED)


def filters_of(array: Dataset) -> list[int]:
    """The ids of a dataset's filters."""
    properties = array.id.get_create_plist()
    return [properties.get_filter(i)[0] for i in range(properties.get_nfilters())]


def load_filters(array: Dataset) -> None:
    """Register our filter and hdf5plugin's, if the array needs more than h5py has."""
    filters.load(filters_of(array))


def _holds_samples(item: object) -> bool:
    try:
        return (
            isinstance(item, Dataset)
            and 1 <= item.ndim <= 3
            and item.dtype.itemsize <= _LARGEST_ITEM.get(item.dtype.kind, 0)
        )
    except TypeError:  # a type that NumPy does not have
        return False


def describe(array: Dataset) -> str:
    return f"{name_of(array)}, {array.dtype} {array.shape}"
