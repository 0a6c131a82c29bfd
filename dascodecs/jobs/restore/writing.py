"""What runs on the workers: rebuilding one file, and giving it its name in the output folder."""

import filecmp
import os
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from dascodecs.archive import outputs
from dascodecs.archive.kept.file_samples import Readers
from dascodecs.archive.kept.rebuild import Rebuilder, StoredFile
from dascodecs.archive.records.manifest import BYTES, NO_PROMISE, PROMISES, VALUES
from dascodecs.errors import DamagedStoreError, DascodecsError, StoreError, StoreExistsError
from dascodecs.formats.rebuilding import write_out
from dascodecs.jobs.restore.names import is_refusal
from dascodecs.storage import Folder, drafts


@dataclass(frozen=True)
class Restored:
    """What became of one file. A store that cannot be opened counts as one file that has failed.

    Attributes
    ----------
    name : str
        Its name in the output folder.
    size : int
    promise : str or None
        "bytes" or "values"; None if `failure` says why it is not there.
    found : bool
        Whether an identical file was there already.
    failure : str
    version_of : str
        The file's own name, if a newer version has that.
    renamed_from : str
        The name that it should have had, if the disk refused that.
    replaced : str
        The name in the output folder under which a different file that was in the way is kept.
    time_not_set : str
        Why it lacks its original modification time, if it does.
    """

    name: str
    size: int
    promise: str | None
    found: bool = False
    failure: str = ""
    version_of: str = ""
    renamed_from: str = ""
    replaced: str = ""
    time_not_set: str = ""


@dataclass(frozen=True)
class Task:
    """A file to write."""

    name: str
    # The same for an older version, whose `name` has a number.
    own_name: str
    # For each part of `name`, the one to use if the disk refuses it.
    safe_parts: tuple[str, ...]
    # Each place that holds its content.
    places: list[StoredFile]

    @property
    def size(self) -> int:
        return self.places[0].entry.size


@dataclass(frozen=True)
class Outdir:
    """The folder that a job fills."""

    path: Path
    lock: Folder
    overwrite: bool
    # The stores that are being read, into which no name may lead.
    stores: frozenset[Path]

    def restore_batch(self, tasks: Sequence[Task]) -> list[Restored]:
        """Write files. One that fails does not stop the others."""
        readers = Readers()
        return [self._from_any_place(task, readers) for task in tasks]

    def _from_any_place(self, task: Task, readers: Readers) -> Restored:
        failures = []
        version_of = task.own_name if task.own_name != task.name else ""
        for file in task.places:
            try:
                result = self._restore(task, file, readers)
            except DascodecsError as error:
                failures.append(str(error))
            except (OSError, UnicodeError) as error:
                failures.append(f"cannot be written: {getattr(error, 'strerror', None) or error}")
            else:
                renamed_from = task.name if result.name != task.name else ""
                return replace(result, version_of=version_of, renamed_from=renamed_from)
        return Restored(task.name, task.size, None, failure=failures[0], version_of=version_of)

    def _restore(self, task: Task, file: StoredFile, readers: Readers) -> Restored:
        if file.kept.promise == NO_PROMISE:
            raise StoreError(PROMISES[NO_PROMISE])
        parts = task.name.split("/")
        if any(part in ("", ".", "..") or "\0" in part for part in parts):
            raise DamagedStoreError(f"the name would lead outside {self.path}")
        with ExitStack() as stack:
            folder = self.path
            for name, safe_name in zip(parts[:-1], task.safe_parts[:-1], strict=True):
                folder = self._enter(folder, name, safe_name)
                stack.enter_context(
                    Folder(folder).shared()
                )  # refuses a store that is being written
            path, safe_path = folder / parts[-1], folder / task.safe_parts[-1]
            # An earlier run may have left the file under either name.
            earlier = path if os.path.lexists(path) else safe_path
            if _has_original_bytes(earlier, file):
                return Restored(self._name(earlier), task.size, BYTES, found=True)
            may_have_same_values = file.kept.promise == VALUES and os.path.isfile(earlier)
            if not may_have_same_values:
                self._require_free(path)

            draft = stack.enter_context(drafts.staged(safe_path))
            promise = write_out(Rebuilder(file, readers), draft, durably=False)
            if may_have_same_values and filecmp.cmp(draft, earlier, shallow=False):
                return Restored(self._name(earlier), task.size, promise, found=True)
            time_not_set = outputs.set_modified_time(draft, file.entry.modified_ns)
            try:
                aside = self._publish(draft, path)
            except (OSError, UnicodeError) as error:
                if not is_refusal(error):
                    raise
                path = safe_path
                aside = self._publish(draft, path)
        replaced = self._name(aside) if aside else ""
        return Restored(
            self._name(path), task.size, promise, replaced=replaced, time_not_set=time_not_set
        )

    def _enter(self, folder: Path, name: str, safe_name: str) -> Path:
        """Make a folder inside another, under its safe name if the disk refuses its own."""
        try:
            return self._make_folder(folder / name)
        except (OSError, UnicodeError) as error:
            if not is_refusal(error):
                raise
        return self._make_folder(folder / safe_name)

    def _make_folder(self, path: Path) -> Path:
        if os.path.islink(path):
            raise StoreError(f"{path} is a link, which could lead outside {self.path}")
        if path in self.stores:
            raise StoreError(f"it would lie in the store {path}; restore into another folder")
        drafts.make_folder(path)
        return path

    def _require_free(self, path: Path) -> None:
        is_folder = os.path.isdir(path) and not os.path.islink(path)
        if is_folder or (os.path.lexists(path) and not self.overwrite):
            raise _in_the_way(path)

    def _publish(self, draft: Path, path: Path) -> Path | None:
        self._require_free(path)
        self.lock.require_lock()
        with suppress(StoreExistsError):
            return outputs.publish_file(draft, path, self.overwrite)
        raise _in_the_way(path)

    def _name(self, path: Path) -> str:
        return path.relative_to(self.path).as_posix()


def _has_original_bytes(path: Path, file: StoredFile) -> bool:
    has_size = os.path.isfile(path) and path.lstat().st_size == file.entry.source_size
    return has_size and file.kept.is_of(path)


def _in_the_way(path: Path) -> StoreError:
    return StoreError(f"{path} is there already, and differs; restore into another folder")
