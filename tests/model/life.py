"""One archive: its sources, what the model knows of it, and what must hold after any step."""

import os
import posixpath
import re
import tempfile
import warnings
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

import dascodecs
from tests.model.disk import POWER_CUT, Disk, Interrupted, Killed, read_tree
from tests.model.files import hdf5_values
from tests.model.oracle import Oracle

USERS_MARK = b"a user's own"


@dataclass
class Outcome:
    """How a call ended: with a `result`, with one of our errors, or stopped by the disk."""

    result: Any = None
    error: Exception | None = None
    was_stopped: bool = False
    warnings: list[str] = field(default_factory=list)

    @property
    def has_returned(self):
        return self.error is None and not self.was_stopped


def attempt(call, *arguments, **options):
    """Call something that may warn, or raise one of our own errors, but no other."""
    outcome = Outcome()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            outcome.result = call(*arguments, **options)
        except dascodecs.DascodecsError as error:
            outcome.error = error
        except (Killed, Interrupted):
            outcome.was_stopped = True
    # What other libraries say of their own future tells a user nothing about the rows.
    ours = (w for w in caught if w.category is UserWarning or "dascodecs" in w.category.__module__)
    outcome.warnings = [str(warning.message) for warning in ours]
    return outcome


def source_name(name):
    """A source's name. Beside a foreign store's files, restore puts its folder's name first."""
    return re.sub(r"\.~\d+~|^.*raw/", "", name)


class Life:
    """The folders of one sequence, and the model's state.

    Commands write only in `site`, which holds `dest`. They must not change `raw`, `backup` or
    `elsewhere`, where links lead.
    """

    def __init__(self, top, random, form, layout, tally):
        self.random, self.form, self.layout, self.tally = random, form, layout, tally
        self.raw, self.site, self.backup = top / "raw", top / "site", top / "backup.zarr"
        self.elsewhere, self.away = top / "elsewhere", top / "away"
        self.dest = self.site / "all.zarr"
        for folder in self.raw, self.site, self.elsewhere, self.away:
            folder.mkdir()
        self.disk, self.oracle = Disk(self.site), Oracle()
        self.steps = []
        # Rules that would make the most of the last step.
        self.sequels = []

        # Nothing has harmed `dest` since verify last passed. A stop is no harm.
        self.is_healthy = True
        self.was_ever_harmed = False
        # The last job on `dest` has completed.
        self.is_finished = False
        # The harm is of a kind that readers do not look for, and verify does: sound objects
        # in one another's places, or metadata that has changed and is still valid.
        self.only_verify_can_tell = False
        # Options other than `layout` have been taken, so the layout's may be refused.
        self.has_other_layout = False
        # Rows may be lossy, or have other times than the files state.
        self.has_altered_rows = False
        # A job has taken only some of the files.
        self.has_left_files_out = False
        # Options and sources of the jobs that stopped or failed since `dest` was last finished.
        self.stopped_jobs = []
        # A user's file was put in `dest` before that was a finished archive.
        self.is_obstructed = False
        # `backup` is a whole copy of `dest` as it was before the harm, or of an earlier state.
        self.backup_can_mend = False
        self.backup_is_ancestor = False
        # By recording, the rows that `data` holds at least.
        self.joined = {}
        # Sources that have changed, and kept their size and time.
        self.decayed = set()
        # The files of other sites' stores that have been put in the folder.
        self.foreign_files = set()
        # By their stores' names, those of which the folder's list may know nothing. A command
        # may take such a store in, if it says so.
        self.unlisted_foreign_files = {}
        # A foreign or doubled store may lie in the folder. Of those, verify only gives notice.
        self.may_have_strangers = False

        self._ticks = count(1)
        self._restored = {}
        self._verdict = None

    @property
    def is_folder(self):
        return bool({"files_per_store", "split", "rotate_bytes"} & self.layout.keys())

    def stores(self):
        """The folders that look like stores to a user of plain Zarr."""
        if (self.dest / "archive").is_dir() or not self.dest.is_dir():
            return [self.dest]
        return sorted(self.dest.glob("*.zarr"))

    def note(self, what, details=""):
        """Add a step to the story that a failure prints, and to the tally."""
        self.steps.append(f"{what} {details}".strip())
        self.tally[what.strip()] += 1

    def tick(self):
        return next(self._ticks)

    @contextmanager
    def scratch(self):
        with tempfile.TemporaryDirectory(dir=self.raw.parent) as folder:
            yield Path(folder)

    def put(self, name, file):
        """Write a source, with a new modification time."""
        path = self.raw / name
        path.parent.mkdir(exist_ok=True)
        path.unlink(missing_ok=True)
        path.write_bytes(file.content)
        os.utime(path, (self.tick(),) * 2)
        self.decayed.discard(name)
        self.oracle.add(name, file)

    def sources(self):
        """The files in `raw` by name, through links too. None stands for a link to nothing."""
        tree, sources = read_tree(self.raw), {}
        for name, content in tree.items():
            if isinstance(content, str):
                target = os.path.relpath(content, self.raw)
                content = tree.get(target)
                if target in self.decayed:
                    self.decayed.add(name)
            sources[name] = self.oracle.file_with(content)
            if sources[name]:
                self.oracle.add(name, sources[name])
        return sources

    def links(self):
        """The names of the sources that are links."""
        return {name for name, content in read_tree(self.raw).items() if isinstance(content, str)}

    def harm(self, may_drop_rows=False):
        """Note that `dest` has been changed by something that is no command."""
        self.is_healthy, self.was_ever_harmed = False, True
        self.disk.sync_everything()
        if may_drop_rows:
            self.joined = {}

    def restored(self, place, all_versions=True):
        """By name, the sources that `restore` gives, whatever else it fails to."""
        key = frozenset(read_tree(place).items()), all_versions
        if key[0] and key not in self._restored:
            with self.scratch() as folder:
                outcome = attempt(dascodecs.restore, place, folder, all_versions=all_versions)
                self._restored[key] = self.identified(read_tree(folder), outcome), outcome.error
        files, error = self._restored.get(key, ({}, None))
        if place == self.dest and self.is_healthy and self.is_finished and self.form.suffix:
            assert error is None or self.has_altered_rows, f"restore fails unharmed: {error}"
        return files

    def identified(self, tree, outcome):
        """The source that each restored file is. A foreign one needs a warning or an error."""
        files = {}
        for name, content in tree.items():
            file = self.oracle.file_with(content, by_values=self.form.is_gzip)
            if file is None and (outcome.error or outcome.warnings):
                file = next((f for f in self.foreign_files if self._is_copy(content, f)), None)
            assert file, f"restore gives what was never a source: {name}"
            files[name] = file
        return files

    def _is_copy(self, content, file):
        if self.form.is_gzip:
            return hdf5_values(content) == hdf5_values(file.content)
        return content == file.content

    def stored(self):
        """The name and file of each version that `dest` gives back."""
        return {(source_name(name), file) for name, file in self.restored(self.dest).items()}

    def _restorable(self):
        """From the destination, or from what an overwrite has put beside it."""
        if not self.form.suffix:
            return set()
        places = [self.dest, *self.site.glob("all.zarr.replaced-*")]
        return {
            (posixpath.basename(source_name(name)), file)
            for place in places
            for name, file in self.restored(place).items()
        }

    def verdict(self):
        """What `verify` says, of the sources too if there are any. None if it raises an error."""
        state = read_tree(self.dest), read_tree(self.raw)
        if self._verdict is None or self._verdict[0] != state:
            outcome = attempt(dascodecs.verify, self.dest, sources=self.raw if state[1] else None)
            if isinstance(outcome.error, dascodecs.SourceError):
                outcome = attempt(dascodecs.verify, self.dest)
            self._verdict = state, outcome
        return self._verdict[1]

    def verify_passes(self):
        """Whether `verify` finds the archive itself sound."""
        report = self.verdict().result
        return report is not None and not report.problems

    def run(self, command, stop=None, cut_power_after=False):
        """Run a command, and require that it costs nothing that was there."""
        self.sources()
        restorable, users_things = self._restorable(), self._users_things()
        others = [read_tree(folder) for folder in (self.raw, self.backup, self.elsewhere)]
        was_finished, self.is_finished = self.is_finished, False
        before = read_tree(self.dest)

        with self.disk.running(stop):
            outcome = attempt(command)
        for name, file in self.unlisted_foreign_files.items():
            if any(name in warning for warning in outcome.warnings):
                self.oracle.add(file.name, file)
        if self.disk.has_stopped and not outcome.has_returned:
            outcome = Outcome(was_stopped=True)
            self.note(f"  stopped: {stop.how}")
        elif outcome.error:
            self.note(f"  refused: {type(outcome.error).__name__}", str(outcome.error))
        else:
            self.note("  returned")
        if outcome.was_stopped and stop.how == POWER_CUT:
            self.disk.cut_power(self.random)
        elif cut_power_after:
            self.note("  power cut afterwards")
            self.disk.cut_power(self.random)

        if read_tree(self.dest) == before:
            self.is_finished = was_finished
        now = [read_tree(folder) for folder in (self.raw, self.backup, self.elsewhere)]
        assert now[0] == others[0], "a source has changed"
        assert now[1] == others[1], "the second copy has changed"
        assert now[2] == others[2], "the target of a link has changed"
        gone = users_things - self._users_things()
        assert not gone, f"a user's file or link is gone: {list(gone)}"
        lost = restorable - self._restorable()
        lost = {(name, file) for name, file in lost if not self._is_in_a_stranger_aside(file)}
        assert not lost, f"a file can no longer be restored: {lost}"
        return outcome

    def _is_in_a_stranger_aside(self, file):
        """A folder does not restore a store that is foreign to it, but that store itself does."""
        stores = self.site.glob("all.zarr.replaced-*/*.zarr") if file in self.foreign_files else ()
        for store in stores:
            with self.scratch() as folder:
                attempt(dascodecs.restore, store, folder)
                if any(self._is_copy(content, file) for content in read_tree(folder).values()):
                    return True
        return False

    def _users_things(self):
        things = read_tree(self.site).values()
        return Counter(x for x in things if isinstance(x, str) or x.startswith(USERS_MARK))

    def check_verdict(self):
        """If `verify` passes the sources, `restore` gives every one of them."""
        report = self.verdict().result
        if self.is_healthy and self.is_finished:
            problems = self.verdict().error or report.problems
            assert not problems, f"verify fails unharmed: {problems}"
        if report is None or not report.ok or report.sources is None:
            return
        self.tally["verify --sources passes"] += 1
        sources = self.sources()
        if sources.items() <= self.restored(self.dest).items():
            return
        given = self.restored(self.dest, all_versions=False)
        missing = sources.items() - {(source_name(name), file) for name, file in given.items()}
        assert not missing, f"verify passes what restore does not give: {missing}"
