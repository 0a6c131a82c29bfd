"""Any HDF5 file: choosing its layout and its arrays."""

from collections.abc import Iterator
from contextlib import contextmanager

from dascodecs.archive.kept.spans import Folding
from dascodecs.formats import (
    contract,
    hdf5,
    hdf5_layouts,
    hdf5_spans,
    hdf5_tail,
    remarks,
    superblock,
    vendor,
    zero_tail,
)
from dascodecs.formats.hdf5_layouts import fields, matlab, plain, through_dascore
from dascodecs.formats.hdf5_layouts.recording import Found, Recording
from dascodecs.formats.model import File, Source, SourceArray, unreadable
from dascodecs.formats.remarks import Code
from dascodecs.hdf5_gate import H5PY_VERSION, Dataset, Hdf5File
from dascodecs.notes import Note, Option

# Calibration tables are far smaller than this share of the samples; a second recording is not.
_NOTABLE_SHARE = 0.25
# Where the layout names the recordings, another array has also to be this large.
_NOTABLE_BYTES = 1 << 20
_LINKS_NAMED = 3


def read(file: File, reading: contract.Reading) -> Source:
    """Describe an HDF5 file, by its layout if that is known, and else by its largest arrays."""
    with _opened(file, reading) as recording:
        wanted = _wanted(recording)
        found = None if reading.plain else hdf5_layouts.read(recording)
        if found or reading.plain or not through_dascore.is_worth_asking(recording):
            return _source(recording, wanted, found)
    # DASCore locks the file, which HDF5 refuses while it is open here without a lock.
    known = vendor.recognise(file.path)
    headers = vendor.headers(file.path, known) if known else []
    with _opened(file, reading) as recording:
        found = through_dascore.paired(recording, known, headers) if known else None
        return _source(recording, _wanted(recording), found)


@contextmanager
def _opened(file: File, reading: contract.Reading) -> Iterator[Recording]:
    with hdf5.opened(file) as handle:
        try:
            yield Recording(file, handle, reading)
        except fields.HeaderError as error:
            template = "{fault}; {option} stores it without its coordinates"
            reason = Note(Code.UNREADABLE, template, fault=str(error), option=Option("plain", True))
            raise unreadable(file.path, reason) from error


def _source(recording: Recording, wanted: list[Dataset], found: Found | None) -> Source:
    """The arrays of a layout, and then those of the `wanted` datasets that it does not name."""
    file, handle, reading = recording.file, recording.handle, recording.reading
    arrays = []
    if found:
        version = f"{found.format} {found.version}".strip()
        arrays = [contract.with_meaning(array, file_format=version) for array in found.arrays]
    if reading.dataset is not None:
        arrays = [array for array in arrays if _dataset(handle, array) == wanted[0]]
    elif arrays:
        wanted = [item for item in wanted if item.nbytes >= _NOTABLE_BYTES]
    name = found.format if found and arrays else "HDF5"
    if arrays and reading.time_axis not in (None, int(_folding(arrays[0]).channel_first)):
        recording.notes.append(remarks.unused_time_axis(reading.time_axis or 0, name))
    for item in wanted:
        if all(item != _dataset(handle, array) for array in arrays):
            time_axis = reading.time_axis if item.ndim == 2 or not arrays else None
            arrays.append(plain.read(recording, item, time_axis))
    notes = [*recording.notes, *_on_storage(file, handle, arrays)]
    if reading.dataset is None:
        notes += map(remarks.in_other_file, hdf5.external_links(handle)[:_LINKS_NAMED])
    return Source(file, name, tuple(arrays), tuple(dict.fromkeys(notes)))


def _wanted(recording: Recording) -> list[Dataset]:
    path, handle = recording.file.path, recording.handle
    if recording.reading.dataset is not None:
        return [hdf5.named(path, handle, recording.reading.dataset)]
    datasets = list(filter(matlab.holds_numbers, hdf5.numeric_datasets(handle)))
    if not datasets:
        raise unreadable(path, _why_nothing(handle))
    main, *others = hdf5.likeliest_first(datasets)
    least = _NOTABLE_SHARE * main.size
    notable = (item for item in others if item.ndim > 1 and item.size > least)
    return [main, *(item for item in notable if not hdf5.is_view(item))]


def _why_nothing(handle: Hdf5File) -> str | Note:
    """Julia's JLD2 keeps its types in "_types", and its arrays in objects without a name."""
    if links := hdf5.external_links(handle):
        return remarks.in_other_file(links[0])
    if "_types" not in handle:
        return "holds no numeric array of 1 to 3 dimensions"
    return Note(
        Code.UNREADABLE,
        "is a JLD2 file whose arrays have no names, only references, and h5py {version} "
        "cannot open them as datasets; {option} keeps the file as it is",
        version=H5PY_VERSION,
        option=Option("all_files", True),
    )


def _dataset(handle: Hdf5File, array: SourceArray) -> Dataset:
    assert isinstance(array.samples, hdf5.Hdf5Samples)
    return handle[array.samples.dataset]


def _folding(array: SourceArray) -> Folding:
    assert isinstance(array.samples, hdf5.Hdf5Samples)
    return array.samples.folding


def _ends_blank(file: File, handle: Hdf5File, arrays: list[SourceArray]) -> bool:
    if not zero_tail.is_in(file):
        return False
    zeros_start = zero_tail.start_in(file)
    return any(
        hdf5_tail.ends_blank(_dataset(handle, array), _folding(array).channel_first, zeros_start)
        for array in arrays
    )


def _on_storage(file: File, handle: Hdf5File, arrays: list[SourceArray]) -> list[Note]:
    first = superblock.read(file.path)
    notes = []
    if first is not None and first.unclosed:
        notes.append(
            Note(Code.READ_AS, "its writer has not closed the file; what it flushed was read")
        )
    if _ends_blank(file, handle, arrays):
        notes.append(remarks.zero_tail("samples"))
    for array in arrays:
        assert isinstance(array.samples, hdf5.Hdf5Samples)
        if array.samples.folding.channel_first:
            notes.append(
                Note(
                    Code.READ_AS,
                    "{name} is stored channel first, and was transposed",
                    name=array.name,
                )
            )
        if reason := hdf5_spans.why_kept(array.samples, _dataset(handle, array), array.name):
            notes.append(remarks.kept_whole(reason))
    return notes
