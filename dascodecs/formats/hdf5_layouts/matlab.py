"""MATLAB 7.3, which is HDF5 with every array transposed."""

from dascodecs.formats.hdf5_layouts import fields
from dascodecs.hdf5_gate import Dataset

_NOT_SAMPLES = ("char", "logical", "canonical empty")


def holds_numbers(dataset: Dataset) -> bool:
    """MATLAB stores text, truth values and the shapes of empty arrays as integers too."""
    is_empty = "MATLAB_empty" in dataset.attrs
    return not is_empty and fields.text(dataset, "MATLAB_class") not in _NOT_SAMPLES


def usual_time_axis(dataset: Dataset) -> int | None:
    """The axis that MATLAB shows as rows, or the length of a vector; None if it is not MATLAB's."""
    if "MATLAB_class" not in dataset.attrs or dataset.ndim != 2:
        return None
    return 0 if dataset.shape[1] == 1 else 1
