"""Telling which of the listed files a destination already holds."""

from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from dascodecs.errors import SourceError
from dascodecs.formats.model import File, explained, sha256
from dascodecs.jobs.repack.destination import Stored
from dascodecs.parallel.runner import Runner
from dascodecs.store.manifest import Entry


def find_known(
    files: Sequence[Path], stores: Sequence[Stored], runner: Runner
) -> tuple[dict[Path, Entry], dict[Path, str]]:
    """The files that are stored, and why others cannot be.

    A file is stored if its path, size and modification time are the recorded ones. One that was
    touched or moved is read, and is stored if its name and SHA-256 are. A wrong guess here would
    let someone delete a file that is nowhere else.
    """
    by_path = {Path(s.manifest.root, e.name): e for s in stores for e in s.manifest.files}
    if not by_path:
        return {}, {}
    listed = set(files)
    moved: dict[tuple[str, int], list[Entry]] = {}
    for path, entry in by_path.items():
        if path not in listed:
            moved.setdefault((PurePosixPath(entry.name).name, entry.size), []).append(entry)

    known: dict[Path, Entry] = {}
    doubtful: dict[Path, list[Entry]] = {}
    for path in files:
        try:
            file = File.at(path)
        except SourceError:
            continue  # the scan will say why
        if (recorded := by_path.get(path)) is None:
            doubtful[path] = moved.get((path.name, file.size), [])
        elif (recorded.size, recorded.modified_ns) == (file.size, file.modified_ns):
            known[path] = recorded
        else:
            doubtful[path] = [recorded] if recorded.size == file.size else []

    digests = dict(runner.run(_sha256, (path for path, some in doubtful.items() if some)))
    changed = {}
    for path, candidates in doubtful.items():
        same = [e for e in candidates if e.kept and e.kept.sha256 == digests[path]]
        if same:
            known[path] = same[0]
            candidates.remove(same[0])
        elif path in by_path:
            changed[path] = (
                f"{path}: is not the file that the store holds under that name; "
                "repack it into another store, or start again with --overwrite"
            )
    return known, changed


def _sha256(path: Path) -> tuple[Path, str]:
    with explained(path):
        return path, sha256(path)
