"""Telling which of the listed files a destination already holds."""

from collections.abc import Container
from dataclasses import dataclass, field
from pathlib import Path

from dascodecs.archive.catalog import Catalog, Held
from dascodecs.errors import SourceError
from dascodecs.formats.model import File
from dascodecs.parallel.runner import Runner
from dascodecs.sources import matching
from dascodecs.sources.discover import Listing


@dataclass
class Known:
    """The listed files that are `stored`, and those that are an `earlier` version again."""

    stored: dict[Path, Held] = field(default_factory=dict)
    earlier: dict[Path, Held] = field(default_factory=dict)

    def __contains__(self, path: object) -> bool:
        return path in self.stored or path in self.earlier


def find_known(
    listing: Listing, catalog: Catalog, runner: Runner, present: Container[Path] | None = None
) -> Known:
    """`present` has all the files of the sources, if the listing has only some.

    A file is stored if its path, size and modification time are the recorded ones. One that was
    touched or moved is read, and is stored if its name and hash are.
    """
    present, known = set(listing.paths) if present is None else present, Known()
    doubtful: dict[File, list[Held]] = {}
    for path in listing.paths:
        try:
            file = listing.file(path)
        except SourceError:
            continue  # whoever reads it will say why
        versions = catalog.versions(path)
        if (origin := file.origin) and origin.same_as:
            targets = catalog.versions(origin.same_as)
            if target := next((it for it in targets if it.kept.hash == origin.hash), None):
                known.earlier[path] = target
                continue
        newest = versions[0].entry if versions and not (origin and origin.hash) else None
        if newest and (newest.source_size, newest.modified_ns) == (file.size, file.modified_ns):
            known.stored[path] = versions[0]
            continue
        same_size = [
            held for held in versions if held.entry.source_size == matching.source_size(file)
        ]
        if candidates := same_size if versions else matching.elsewhere(file, catalog, present):
            doubtful[file] = candidates

    moved = {}
    for file, digests in matching.hashes(doubtful, runner):
        found = () if isinstance(digests, SourceError) else digests
        same = [held for held in doubtful[file] if held.kept.hash in found]
        if not (versions := catalog.versions(path := file.known_as)):
            moved[path] = same
        elif same:
            (known.stored if same[0] is versions[0] else known.earlier)[path] = same[0]
    known.stored |= matching.pair_moved(moved, listing.root, bool(listing.files))
    return known
