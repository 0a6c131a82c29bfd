"""Telling which stored file a file on the disk is, also after its folder has moved."""

from collections.abc import Container, Iterable, Mapping
from pathlib import Path

from dascodecs.archive.catalog import Catalog, Held
from dascodecs.archive.hashes import of_file
from dascodecs.errors import SourceError
from dascodecs.formats.model import File
from dascodecs.parallel.runner import Runner, batches

_BATCH_BYTES, _BATCH_FILES = 64 << 20, 64

Move = tuple[tuple[str, ...], tuple[str, ...]]


def hashes(
    candidates: Mapping[File, Iterable[Held]], runner: Runner
) -> Iterable[tuple[File, set[str] | SourceError]]:
    """Yield the hashes of each file that its candidates have, or why it cannot be read."""
    wanted = ((file, {held.kept.algorithm for held in some}) for file, some in candidates.items())
    work = batches(wanted, lambda pair: pair[0].size, _BATCH_BYTES, _BATCH_FILES)
    return (pair for some in runner.run(_hash_batch, work) for pair in some)


def source_size(file: File) -> int:
    """The size by which a store knows a file."""
    return file.origin.size if file.origin else file.size


def elsewhere(file: File, catalog: Catalog, present: Container[Path]) -> list[Held]:
    """The stored files that this may be: of its name and size, and gone from their own place."""
    namesakes = catalog.namesakes(file.known_as.name, source_size(file))
    return [held for held in namesakes if Path(held.path) not in present]


def pair_moved(
    candidates: Mapping[Path, list[Held]], root: Path, has_recordings: bool
) -> dict[Path, Held]:
    """Pair files below `root` with stored ones of the same name and content, one to one.

    A recording is itself wherever it lies. But many folders hold the same settings file, so any
    other counts as moved only if a recording has made the same move.
    """
    paired: dict[Path, Held] = {}
    used, moves = set[str](), set[Move]()
    pairs = [(path, held) for path, some in candidates.items() for held in some]
    pairs.sort(key=lambda pair: (not pair[1].entry.arrays, len(_move(*pair)[0])))
    for path, held in pairs:
        move = _move(path, held)
        whole_tree = not has_recordings and len(move[0]) <= len(root.parts)
        is_recording = held.entry.arrays or held.entry.reason
        if (is_recording or whole_tree or move in moves) and not (
            path in paired or held.path in used
        ):
            paired[path] = held
            used.add(held.path)
            moves.add(move)
    return paired


def _move(path: Path, held: Held) -> Move:
    """Two paths without the end that they share."""
    new, old = path.parts, Path(held.path).parts
    while new and old and new[-1] == old[-1]:
        new, old = new[:-1], old[:-1]
    return new, old


def _hash_batch(files: list[tuple[File, set[str]]]) -> list[tuple[File, set[str] | SourceError]]:
    found: list[tuple[File, set[str] | SourceError]] = []
    for file, algorithms in files:
        if file.origin and file.origin.hash:
            found.append((file, {file.origin.hash}))
            continue
        try:
            with file.unchanged():
                digests = of_file(file.path, algorithms)
            found.append((file, digests))
        except SourceError as error:
            found.append((file, error))
    return found
