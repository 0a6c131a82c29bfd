"""The layouts that instruments and programs give their HDF5 files, one module each.

A module has ``read(recording: Recording) -> Found | None``, which is None for a file of another
layout, and otherwise keeps the rules of `formats.contract`. Whatever none of them takes is read
`through_dascore`, or else by `plain`.
"""

from dascodecs.formats.hdf5_layouts import (
    ai4eps,
    ap_sensing,
    febus,
    febus_dts,
    gdr,
    hdas,
    neubrex,
    odh4,
    optodas,
    prodml,
    silixa,
    terra15,
)
from dascodecs.formats.hdf5_layouts.recording import Found, Recording

# Each module is tried on the files that have one of these names at their top; "" stands for any.
LAYOUTS = {
    prodml: "Acquisition",
    silixa: "Acoustic",
    neubrex: "Acoustic depth",
    optodas: "fileVersion acqSpec cableSpec",
    ap_sensing: "ProcessingServer",
    gdr: "DasRawData",
    odh4: "raw_data",
    hdas: "File_Header hdas_header Header",
    ai4eps: "data",
    febus_dts: "Data",
    terra15: "",
    febus: "",
}


def read(recording: Recording) -> Found | None:
    """The arrays of the first layout that a file has."""
    top = set(recording.handle)
    for module, marks in LAYOUTS.items():
        if not marks or top.intersection(marks.split()):
            found: Found | None = module.read(recording)
            if found and found.arrays:
                return found
    return None
