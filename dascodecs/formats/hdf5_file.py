"""HDF5 files."""

import h5py

from dascodecs.errors import SourceError
from dascodecs.formats import hdf5, stamps, vendor
from dascodecs.formats.contract import Reading
from dascodecs.formats.hdf5_vendor import vendor_arrays
from dascodecs.formats.model import File, Source, SourceArray

# Calibration tables are far smaller than this share of the samples; a second recording is not.
_NOTABLE_SHARE = 0.25
# Where DASCore has named the recordings, another array has also to be this large.
_NOTABLE_BYTES = 1 << 20


def read(file: File, reading: Reading) -> Source:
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

        known = vendor.recognise(file.path) if not reading.plain and vendor.available() else None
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
