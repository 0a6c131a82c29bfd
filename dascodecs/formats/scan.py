"""The list of formats, and describing a file by the one that suits it."""

import importlib
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

from dascodecs.archive.grid import MOST_CHANNELS
from dascodecs.formats import remarks, superblock, zero_tail
from dascodecs.formats.contract import Reader, Reading
from dascodecs.formats.model import File, Source, SourceArray, explained, unreadable
from dascodecs.formats.remarks import Code
from dascodecs.notes import Note, Option

__all__ = [
    "ARRAY_SUFFIXES",
    "FORMATS",
    "HDF5_SUFFIXES",
    "RECORDING_SUFFIXES",
    "SUFFIX_RANKS",
    "Reading",
    "scan",
]

_HEAD_BYTES = 4096
# Version 3's mark; or version 2's sequence number and quality, and a time of day at byte 24.
_MINISEED = rb"MS\x03|[\d \0]{6}[DRQM][ \0].{16}[\0-\x17][\0-\x3b][\0-\x3c]"
# SEG-Y has no mark, but text that begins "C 1" in ASCII or EBCDIC, and then a format code.
_SEGY = rb"(C[ 0]1|\xc3[\x40\xf0]\xf1).{3221}(\0[\x01-\x10]|[\x01-\x10]\0)"


@dataclass(frozen=True)
class Format:
    """A module of this package that keeps `contract`, and is imported when a file needs it.

    Folders are searched for `suffixes`. `signature` is a regular expression for a file's first
    bytes; a file that matches none, and is not HDF5, goes by its suffix. A format that
    `states_axes` has no use for `Reading.time_axis`.
    """

    module: str
    suffixes: str
    signature: bytes | None = None
    states_axes: bool = False

    def load(self) -> Reader:
        return cast(Reader, importlib.import_module(f"{__package__}.{self.module}"))


# The layouts of HDF5 files have a list of their own, in `hdf5_layouts`.
_HDF5 = Format("hdf5_file", ".h5 .hdf5 .hdf .he5 .nc .nc4 .jld2")
_OTHER = Format("through_dascore", ".das .raw .bsl", states_axes=True)
_MSEED = Format("mseed", ".mseed .miniseed .mseed3 .ms3 .msd", _MINISEED, states_axes=True)
FORMATS = (
    _HDF5,
    Format("tdms", ".tdms", rb"TDSm", states_axes=True),
    Format("netcdf3", "", rb"CDF[\x01\x02\x05]"),
    Format("npy", ".npy", rb"\x93NUMPY"),
    Format("matlab5", ".mat", rb"MATLAB.{118}(\x00\x01IM|\x01\x00MI)"),
    _MSEED,
    Format("segy", ".sgy .segy", _SEGY, states_axes=True),
    Format("sintela_protobuf", ".pb", rb"PBUF", states_axes=True),
    _OTHER,
)

HDF5_SUFFIXES = frozenset(_HDF5.suffixes.split())
# Such files often lie beside recordings, so they count only where a source has no others.
ARRAY_SUFFIXES = frozenset({".npy", ".mat", ".bsl", ".pb"})
RECORDING_SUFFIXES = frozenset(s for it in FORMATS for s in it.suffixes.split()) - ARRAY_SUFFIXES
# A seismometer's files may lie beside an interrogator's too. A source's recordings are its files
# of the first of these that it has.
_SEISMIC_SUFFIXES = frozenset(_MSEED.suffixes.split())
SUFFIX_RANKS = (RECORDING_SUFFIXES - _SEISMIC_SUFFIXES, _SEISMIC_SUFFIXES, ARRAY_SUFFIXES)


def scan(path: Path, reading: Reading, file: File | None = None) -> Source:
    """Describe the arrays in a file, from its header. Raises SourceError, naming the file.

    `file` is how it must be found, by default as it is now.
    """
    file = file or File.at(path)
    with explained(path):
        if not path.is_file():
            raise unreadable(path, "is not a regular file")
        if not file.size:
            raise unreadable(path, "the file is empty")
    with file.unchanged():
        file_format = format_of(file)
        try:
            source = file_format.load().read(file, reading)
        except MemoryError:
            raise ValueError("its headers and coordinates do not fit in memory") from None
        for array in source.arrays:
            _require_storable(array)
        notes = [*source.notes, *zero_tail.notes_on(source)]
    notes += _unused_options(file_format, source, reading)
    notes += _missing(source.arrays[0], reading)
    return replace(source, notes=tuple(dict.fromkeys(notes)))


def format_of(file: File) -> Format:
    """A file's content outranks its name."""
    with file.path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if superblock.read(file.path):
        return _HDF5
    signed = (it for it in FORMATS if it.signature and re.match(it.signature, head, re.DOTALL))
    named = (it for it in FORMATS if file.path.suffix.lower() in it.suffixes.split())
    return next(signed, None) or next(named, _OTHER)


def _require_storable(array: SourceArray) -> None:
    if array.rows and array.channels > MOST_CHANNELS:
        raise ValueError(
            Note(
                Code.UNREADABLE,
                "{name} has {channels} channels, and the limit is {limit}; "
                "if that axis is time, give {option}",
                name=array.name,
                channels=array.channels,
                limit=MOST_CHANNELS,
                option=Option("time_axis"),
            )
        )
    if array.timing and any(abs(it.nanoseconds) >= 1 << 63 for it in array.timing.breaks):
        raise ValueError(f"the times of {array.name} jump by 292 years")


def _unused_options(file_format: Format, source: Source, reading: Reading) -> list[Note]:
    notes, main = [], source.arrays[0]
    if file_format.states_axes and reading.time_axis is not None:
        notes.append(remarks.unused_time_axis(reading.time_axis, source.format))
    # An HDF5 file is refused without the dataset, which may have several names.
    wanted = None if file_format is _HDF5 else reading.dataset
    if wanted is not None and wanted.strip("/") != main.name.strip("/"):
        notes.append(remarks.unused_dataset(wanted, main.name))
    return notes


def _missing(array: SourceArray, reading: Reading) -> list[Note]:
    absent = {"times": array.times, "distances": array.distances}
    missing = tuple(name for name, value in absent.items() if value is None)
    if not missing or not array.rows:
        return []
    return [remarks.no_coordinates(missing, reading.plain)]
