"""Describing one file, by whichever reader suits it."""

from dataclasses import dataclass, replace
from pathlib import Path

import h5py

from dascodecs.errors import OptionError, SourceError
from dascodecs.formats import binary, hdf5, stamps, tdms, vendor
from dascodecs.formats.hdf5_vendor import vendor_arrays
from dascodecs.formats.model import File, Source, SourceArray, explained

HDF5_SUFFIXES = frozenset({".h5", ".hdf5", ".hdf", ".he5", ".nc", ".nc4", ".jld2"})
# SEG-Y, Sentek and Sintela, whose samples only DASCore finds.
VENDOR_SUFFIXES = frozenset({".sgy", ".segy", ".das", ".raw"})
RECORDING_SUFFIXES = HDF5_SUFFIXES | VENDOR_SUFFIXES | {".tdms"}

# Calibration tables are far smaller than this share of the samples; a second recording is not.
_NOTABLE_SHARE = 0.25
# Where DASCore has named the recordings, another array has also to be this large.
_NOTABLE_BYTES = 1 << 20


@dataclass(frozen=True)
class Reading:
    """What a user has said about the files; see `repack`."""

    dataset: str | None = None
    time_axis: int | None = None
    plain: bool = False

    def __post_init__(self) -> None:
        if self.time_axis not in (None, 0, 1):
            raise OptionError(f"time_axis must be 0 or 1, not {self.time_axis!r}")

    @property
    def asks_vendor(self) -> bool:
        return not self.plain and vendor.available()


def scan(path: Path, reading: Reading) -> Source:
    """Describe the arrays in a file, from its header. Raises SourceError, naming the file."""
    file = File.at(path)
    with explained(path):
        if not path.is_file():
            raise SourceError(f"{path}: is not a regular file")
        if not file.size:
            raise SourceError(f"{path}: the file is empty")
        with path.open("rb") as stream:
            is_tdms = stream.read(len(tdms.SIGNATURE)) == tdms.SIGNATURE
        is_hdf5 = path.suffix.lower() in HDF5_SUFFIXES or h5py.is_hdf5(path)
    if is_tdms:
        source = tdms.scan(file, reading.asks_vendor)
    elif is_hdf5:
        source = _scan_hdf5(file, reading)
    elif reading.asks_vendor and (known := vendor.recognise(path)):
        source = binary.scan(file, known)
    else:
        other = ", nor of a format that DASCore knows" if reading.asks_vendor else ""
        hint = "" if reading.plain or other else f"; {vendor.INSTALL_HINT}"
        raise SourceError(f"{path}: is not an HDF5 file or a TDMS file{other}{hint}")
    return replace(source, notes=(*source.notes, *_missing(source.arrays[0], reading)))


def _scan_hdf5(file: File, reading: Reading) -> Source:
    with hdf5.opened(file) as handle:
        datasets = hdf5.numeric_datasets(handle)
        if reading.dataset is not None:
            wanted = [hdf5.named(file.path, handle, reading.dataset)]
        elif not datasets:
            raise SourceError(f"{file.path}: holds no numeric array of 1 to 3 dimensions")
        else:
            main, *others = hdf5.likeliest_first(datasets)
            least = _NOTABLE_SHARE * main.size
            wanted = [main, *(item for item in others if item.ndim > 1 and item.size > least)]

        known = vendor.recognise(file.path) if reading.asks_vendor else None
        arrays, notes = _known_arrays(file, handle, datasets, wanted[0], known)
        if reading.dataset is not None:
            arrays = [array for array in arrays if handle[array.name] == wanted[0]]
        elif arrays:
            arrays.sort(key=lambda array: -array.rows * array.channels)
            wanted = [item for item in wanted if item.nbytes >= _NOTABLE_BYTES]
        name = known[0] if known and arrays else "HDF5"
        for item in wanted:
            if all(item != handle[array.name] for array in arrays):
                time_axis = reading.time_axis if item.ndim == 2 or not arrays else None
                arrays.append(_plain_array(file, item, time_axis, notes))
    for array in arrays:
        if isinstance(array.samples, hdf5.Hdf5Samples) and array.samples.folding.channel_first:
            notes.append(f"{array.name} is stored channel first, and was transposed")
    return Source(file, name, tuple(arrays), tuple(notes))


def _known_arrays(
    file: File,
    handle: h5py.File,
    datasets: list[h5py.Dataset],
    main: h5py.Dataset,
    known: vendor.Format | None,
) -> tuple[list[SourceArray], list[str]]:
    is_guess = known is not None and known[0] == vendor.CATCH_ALL
    # That reader would take a NetCDF time for seconds since 1970, whatever its units.
    if known is None or (is_guess and "DIMENSION_LIST" in main.attrs):
        return [], []
    try:
        return vendor_arrays(file, handle, datasets, known)
    except SourceError:
        if is_guess:
            return [], []
        raise


def _plain_array(
    file: File, dataset: h5py.Dataset, time_axis: int | None, notes: list[str]
) -> SourceArray:
    folding = hdf5.fold(file.path, dataset, time_axis)
    if dataset.ndim == 3:
        notes.append(
            f"{dataset.name} was read as blocks of (time, channel), laid end to end; "
            "any overlap between blocks is kept"
        )
    array = hdf5.source_array(file, dataset, folding)
    return stamps.with_scales(file, array, dataset, int(folding.channel_first))


def _missing(array: SourceArray, reading: Reading) -> list[str]:
    absent = {"times": array.times, "distances": array.distances}
    names = " or ".join(name for name, value in absent.items() if value is None)
    if not names or not array.rows:
        return []
    if reading.asks_vendor:
        return [f"no {names} were found: the layout is not one that DASCore knows"]
    return [
        f"no {names} were read: {'--plain was given' if reading.plain else vendor.INSTALL_HINT}"
    ]
