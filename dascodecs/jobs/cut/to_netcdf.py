"""A cut as NetCDF 4, uncompressed, so that it opens without dascodecs.

DASCore reads no NetCDF, but its own DASDAE is HDF5 too. So the group ``waveforms`` describes each
run without a gap in that layout, as virtual datasets over the same samples and times.
"""

from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from dascodecs import hdf5_gate
from dascodecs.archive.metadata import DATA, DISORDER, DISTANCE, TIME, Json
from dascodecs.errors import OptionError
from dascodecs.formats.vendor import known_units
from dascodecs.hdf5_gate import Hdf5File
from dascodecs.jobs.cut.excerpt import Excerpt
from dascodecs.reading.netcdf_attributes import for_netcdf
from dascodecs.reading.patch_terms import patch_attributes
from dascodecs.reading.selection import Part
from dascodecs.reading.stretches import runs

# By these attributes DASCore would take the file for the vendor's own.
_VENDOR_MARKS = frozenset({"file_version", "FileVersion", "Conventions"})


def write(excerpt: Excerpt, path: Path) -> list[str]:
    """Returns notes for the user."""
    if excerpt.dtype.kind not in "iuf" or excerpt.dtype == np.float16:
        raise OptionError(f"NetCDF has no {excerpt.dtype}; cut to .zarr")
    found = runs(excerpt.selection)
    with hdf5_gate.kept_open(path, "w", track_order=True) as handle:
        with handle.locked() as file:
            _create_arrays(file, excerpt)
            data, time = hdf5_gate.KeptDataset(file[DATA]), hdf5_gate.KeptDataset(file[TIME])
        top = 0
        for values, times in excerpt.slabs():
            rows = slice(top, top + len(times))
            data[rows], time[rows] = values, times
            top = rows.stop
        with handle.locked() as file:
            file.attrs.update(__format__="DASDAE", __DASDAE_version__="1")
            top = 0
            for number, run in enumerate(found):
                rows = slice(top, top + sum(stretch.piece.shape[0] for stretch in run))
                group = file.create_group(f"waveforms/patch_{number:08}")
                _add_patch(group, excerpt, run[0].piece.part, rows)
                top = rows.stop
    notes = []
    if any(later[0].first <= earlier[-1].last for earlier, later in pairwise(found)):
        notes.append(
            "its runs overlap in time: dascore.spool loses rows of them, dascore.read none"
        )
    if uneven := excerpt.unevenness(chain(*found)):
        notes.append(f"{uneven}: xarray keeps them, but DASCore may even them out")
    return notes


def _create_arrays(file: Hdf5File, excerpt: Excerpt) -> None:
    """All but the values of ``data`` and ``time``."""
    about = excerpt.group_attributes
    _describe(file, {f"source_{k}" if k in _VENDOR_MARKS else k: v for k, v in about.items()})
    time = file.create_dataset(TIME, excerpt.shape[:1], "<i8", track_order=True)
    distances = excerpt.selection.first.distances
    distance = file.create_dataset(DISTANCE, data=distances, track_order=True)
    data = file.create_dataset(DATA, excerpt.shape, excerpt.dtype, track_order=True)
    for axis, (name, scale) in enumerate({TIME: time, DISTANCE: distance}.items()):
        scale.make_scale(name)
        data.dims[axis].attach_scale(scale)
        _describe(scale, {k: v for k, v in excerpt.part.attributes(name).items() if k != DISORDER})
    _describe(data, excerpt.data_attributes)


def _describe(node: Any, attributes: Json) -> None:
    for name, value in for_netcdf(attributes).items():
        node.attrs[name] = value


def _add_patch(group: Any, excerpt: Excerpt, part: Part, rows: slice) -> None:
    about = for_netcdf(patch_attributes(part, excerpt.scaled))
    group.attrs.update({f"_attrs_{name}": value for name, value in about.items()})
    group.attrs.update(__attrs_coords_separate__=1, _dims=f"{TIME},{DISTANCE}")
    group.attrs.update({f"_cdims_{name}": name for name in (TIME, DISTANCE)})
    _view(group, DATA, DATA, rows)
    distance = _view(group, f"_coord_{DISTANCE}", DISTANCE, slice(0, excerpt.shape[1]))
    if units := known_units(part.distance_units):
        distance.attrs["units"] = units
    time = _view(group, f"_coord_{TIME}", TIME, rows)
    if part.timed:
        time.attrs.update(is_datetime64=1, units="s")


def _view(group: Any, name: str, source: str, rows: slice) -> Any:
    layout = hdf5_gate.virtual_layout(group.file[source], source, rows)
    return group.create_virtual_dataset(name, layout)
