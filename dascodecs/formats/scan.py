"""The list of formats, and describing a file by the one that suits it."""

import importlib
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

from dascodecs.errors import SourceError
from dascodecs.formats import superblock
from dascodecs.formats.contract import Reader, Reading
from dascodecs.formats.model import File, Source, SourceArray, explained

__all__ = ["FORMATS", "HDF5_SUFFIXES", "RECORDING_SUFFIXES", "Reading", "scan"]

_HEAD_BYTES = 4096


@dataclass(frozen=True)
class Format:
    """A module of this package that keeps `contract`, and is imported when a file needs it.

    Folders are searched for `suffixes`. `signature` is a regular expression for a file's first
    bytes; a file that matches none, and is not HDF5, goes by its suffix.
    """

    module: str
    suffixes: str
    signature: bytes | None = None

    def load(self) -> Reader:
        return cast(Reader, importlib.import_module(f"{__package__}.{self.module}"))


# The layouts of HDF5 files have a list of their own, in `hdf5_layouts`.
_HDF5 = Format("hdf5_file", ".h5 .hdf5 .hdf .he5 .nc .nc4 .jld2")
_OTHER = Format("through_dascore", ".sgy .segy .das .raw")
FORMATS = (
    _HDF5,
    Format("tdms", ".tdms", rb"TDSm"),
    _OTHER,
)

HDF5_SUFFIXES = frozenset(_HDF5.suffixes.split())
VENDOR_SUFFIXES = frozenset(_OTHER.suffixes.split())
RECORDING_SUFFIXES = frozenset(suffix for it in FORMATS for suffix in it.suffixes.split())


def scan(path: Path, reading: Reading) -> Source:
    """Describe the arrays in a file, from its header. Raises SourceError, naming the file."""
    file = File.at(path)
    with explained(path):
        if not path.is_file():
            raise SourceError(f"{path}: is not a regular file")
        if not file.size:
            raise SourceError(f"{path}: the file is empty")
    with file.unchanged():
        source = format_of(file).load().read(file, reading)
    return replace(source, notes=(*source.notes, *_missing(source.arrays[0], reading)))


def format_of(file: File) -> Format:
    """A file's content outranks its name."""
    with file.path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if superblock.read(file.path):
        return _HDF5
    signed = (it for it in FORMATS if it.signature and re.match(it.signature, head, re.DOTALL))
    named = (it for it in FORMATS if file.path.suffix.lower() in it.suffixes.split())
    return next(signed, None) or next(named, _OTHER)


def _missing(array: SourceArray, reading: Reading) -> list[str]:
    absent = {"times": array.times, "distances": array.distances}
    names = " or ".join(name for name, value in absent.items() if value is None)
    if not names or not array.rows:
        return []
    if reading.plain:
        return [f"no {names} were read: --plain was given"]
    return [f"no {names} were found: the file states none in a way that dascodecs knows"]
