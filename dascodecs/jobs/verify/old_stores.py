"""Telling whether some stores give back all that others do. Only the others' records are read."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

from dascodecs.archive.catalog import Catalog, Held
from dascodecs.archive.kept.rebuild import Rebuilder, stored_files
from dascodecs.archive.records.manifest import BYTES, Manifest
from dascodecs.errors import DascodecsError
from dascodecs.formats.rebuilding import write_out
from dascodecs.jobs.verify.report import Proven, VerifyReport
from dascodecs.sources.in_store import HeldFile, Holdings


def check_held(
    old: Holdings,
    catalog: Catalog,
    manifests: Mapping[str, Manifest],
    proven: Proven,
    report: VerifyReport,
) -> None:
    """Add to the report each version of a file that `restore` would not give as the old does."""
    present, used = {str(file.path) for file in old.files}, dict[str, Path]()
    lacking = dict.fromkeys(old.strays, "lies beside the stores, and is in none")
    for file in old.files:
        same = [
            it for it in _candidates(file, catalog, present) if it.kept.hash == file.origin.hash
        ]
        # One file that was stored from another folder stands for only one.
        same = [held for held in same if used.get(held.path, file.path) == file.path]
        same = [held for held in same if held.path == same[0].path]
        sound = [held for held in same if (str(held.location), held.number) in proven]
        version = f"its version {file.entry.revision + 1} " * bool(file.entry.revision)
        algorithms = {held.kept.algorithm for held in _candidates(file, catalog, present)}
        if not same and algorithms - {file.origin.algorithm}:
            lacking[file.path] = f"{version}has another kind of hash there; compare the files"
        elif not same:
            lacking[file.path] = f"{version}is in no store"
        elif not sound:
            lacking[file.path] = f"{version}is stored, but cannot be rebuilt"
        elif _is_exact(file) and not any(_gives_bytes(held, manifests) for held in sound):
            lacking[file.path] = f"{version}comes back with its values, but not byte for byte"
        used |= {held.path: file.path for held in same}
    report.sources = (report.sources or 0) + len(old.files) + len(old.strays)
    report.lacking |= lacking


def _candidates(file: HeldFile, catalog: Catalog, present: set[str]) -> list[Held]:
    namesakes = catalog.namesakes(file.path.name, file.size)
    return catalog.versions(file.path) or [held for held in namesakes if held.path not in present]


def _is_exact(file: HeldFile) -> bool:
    return any(place.kept.promise == BYTES for place in file.places)


def _gives_bytes(held: Held, manifests: Mapping[str, Manifest]) -> bool:
    """HDF5 often compresses the samples to the very bytes that they were."""
    if held.kept.promise == BYTES:
        return True
    (file,) = stored_files(held.location, manifests[str(held.location)], [held.number])
    with tempfile.TemporaryDirectory(prefix="dascodecs-") as scratch:
        try:
            return write_out(Rebuilder(file), Path(scratch, "file"), durably=False) == BYTES
        except DascodecsError:
            return False
