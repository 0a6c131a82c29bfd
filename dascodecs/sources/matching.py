"""Telling which stored file a source file is, also after its folder has moved."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dascodecs.archive.catalog import Catalog, StoredVersion, without_marks
from dascodecs.archive.hashes import Hasher, of_file
from dascodecs.errors import SourceError, StoreError
from dascodecs.formats.model import File
from dascodecs.parallel.pools import io_pool
from dascodecs.parallel.runner import Runner, batches
from dascodecs.sources.address import plain_path
from dascodecs.sources.source_file import SourceFile

_BATCH_BYTES, _BATCH_FILES = 64 << 20, 64
_OBJECTS_AT_ONCE = 4


@dataclass(frozen=True)
class Hashed:
    """A file's hashes in hexadecimal, or the `problem` that kept it from being read."""

    path: Path
    hashes: set[str] = field(default_factory=set)
    problem: str = ""


@dataclass(frozen=True)
class _Move:
    """Where a file is and where it was, without the end that the two paths share."""

    new: tuple[str, ...]
    old: tuple[str, ...]

    @classmethod
    def of(cls, path: Path, stored: StoredVersion) -> "_Move":
        new, old = Path(without_marks(str(path))).parts, Path(without_marks(stored.path)).parts
        while new and old and new[-1] == old[-1]:
            new, old = new[:-1], old[:-1]
        return cls(new, old)


def hash_files(
    candidates: Mapping[SourceFile, Sequence[StoredVersion]], runner: Runner
) -> Iterator[Hashed]:
    """Hash each file in the ways of the stored files that it may be, in any order."""
    local, remote = list[tuple[File, set[str]]](), list[tuple[SourceFile, set[str]]]()
    for file, stored in candidates.items():
        algorithms = {version.kept.algorithm for version in stored}
        if file.in_store:
            yield Hashed(file.path, {file.in_store.origin.hash or ""})
        elif not algorithms:
            yield Hashed(file.path)
        elif file.place and not file.copy:
            remote.append((file, algorithms))
        else:
            try:
                local.append((file.local_file(), algorithms))
            except SourceError as error:
                yield Hashed(file.path, problem=str(error.reason))
    work = batches(local, lambda task: task[0].size, _BATCH_BYTES, _BATCH_FILES)
    for outcomes in runner.run(_hash_local_files, work):
        yield from outcomes
    yield from io_pool.map(lambda task: _hash_object(*task), remote, _OBJECTS_AT_ONCE)


def elsewhere(file: SourceFile, catalog: Catalog, present: Container[Path]) -> list[StoredVersion]:
    """The stored files that this may be: of its name and size, and gone from their own place."""
    candidates = list(catalog.namesakes(file.path.name, file.size))
    # Earlier releases knew every URL by its plain path.
    if file.place and (plain := plain_path(file.place)).name != file.path.name:
        versions = catalog.versions(plain)
        candidates += [stored for stored in versions if stored.entry.source_size == file.size]
    return [stored for stored in candidates if Path(stored.path) not in present]


def pair_moved(
    candidates: Mapping[Path, list[StoredVersion]], root: Path, has_recordings: bool
) -> dict[Path, StoredVersion]:
    """Pair files below `root` with stored ones of the same name and content, one to one.

    A recording is itself wherever it lies. But many folders hold the same settings file, so any
    other counts as moved only if a recording has made the same move.
    """
    pairs = [(path, stored) for path in candidates for stored in candidates[path]]
    pairs.sort(key=lambda pair: (not pair[1].entry.arrays, len(_Move.of(*pair).new)))
    paired: dict[Path, StoredVersion] = {}
    taken: set[str] = set()
    # A URL that has only been given a new token has not moved at all.
    moves = {_Move((), ())}
    for path, stored in pairs:
        if path in paired or stored.path in taken:
            continue
        move = _Move.of(path, stored)
        is_recording = stored.entry.arrays or stored.entry.reason
        whole_tree_moved = not has_recordings and len(move.new) <= len(root.parts)
        if is_recording or whole_tree_moved or move in moves:
            paired[path] = stored
            taken.add(stored.path)
            moves.add(move)
    return paired


def _hash_local_files(tasks: Iterable[tuple[File, set[str]]]) -> list[Hashed]:
    outcomes = []
    for file, algorithms in tasks:
        try:
            with file.unchanged():
                hashes = of_file(file.path, algorithms)
            outcomes.append(Hashed(file.known_as, hashes))
        except SourceError as error:
            outcomes.append(Hashed(file.known_as, problem=str(error.reason)))
    return outcomes


def _hash_object(file: SourceFile, algorithms: set[str]) -> Hashed:
    """Hash an object as it arrives, which needs no scratch space."""
    hashers = [Hasher(algorithm) for algorithm in algorithms]
    try:
        for part in file.parts():
            for hasher in hashers:
                hasher.update(part)
    except StoreError as error:
        return Hashed(file.path, problem=f"was not checked: {error}")
    return Hashed(file.path, {hasher.hexdigest() for hasher in hashers})
