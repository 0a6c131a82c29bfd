"""Why a file does not join ``data``, held as a code and fields until it is shown."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from enum import StrEnum, auto
from pathlib import Path

from dascodecs.archive.records import manifest
from dascodecs.errors import SourceError
from dascodecs.notes import Note, Option, on_command_line
from dascodecs.sources.address import with_urls

_REFUSALS_SHOWN = 10


class Code(StrEnum):
    """The kinds of refusal."""

    # Not even its bytes can be read, so it cannot be kept whole either.
    LOST = auto()
    # It is no sound recording.
    UNREADABLE = auto()
    NO_SAMPLES = auto()
    # It does not fit the store.
    UNLIKE = auto()
    READ_OTHERWISE = auto()
    EARLY = auto()
    LOSSY_STORE = auto()
    # It has no times, and follows a file that cannot be read.
    TIMES_UNKNOWN = auto()
    # An earlier version of it has rows in ``data``. Readers warn of a file with this reason.
    CHANGED = auto()
    # The same, where nothing shows that the two are one recording.
    SAME_NAME = auto()
    # A better version of it has rows in ``data``.
    REPLACED = auto()
    # The whole file has rows in ``data``, and this is only part of it.
    UNFINISHED_COPY = auto()


# Each follows the file's path.
_SENTENCES = {
    Code.LOST: "{cause}",
    Code.UNREADABLE: "{cause}",
    Code.NO_SAMPLES: "holds no samples",
    Code.UNLIKE: "has {ours}, but {other} has {theirs}",
    Code.READ_OTHERWISE: (
        "is not read as the first release read {other}; repack {store} into a new store, "
        "and add it to that"
    ),
    Code.EARLY: "comes before {other}, which {store} already holds",
    Code.LOSSY_STORE: "cannot be added to {store}: a lossy store cannot grow",
    Code.TIMES_UNKNOWN: "its times are unknown, since the length of {other} is",
    Code.CHANGED: manifest.CHANGED,
    Code.SAME_NAME: "is not the file that the store holds under that name",
    Code.REPLACED: "another version of it is in data",
    Code.UNFINISHED_COPY: "it is an unfinished copy of the file whose rows are stored",
}
# What `skip_bad` passes by, and what `split` gives a store of its own.
_BAD_FILES = {Code.LOST, Code.UNREADABLE, Code.NO_SAMPLES, Code.SAME_NAME}
_MISFITS = {Code.UNLIKE, Code.READ_OTHERWISE, Code.EARLY, Code.LOSSY_STORE}


@dataclass(frozen=True)
class Refusal:
    """A file, and the reason against it."""

    path: Path
    code: Code
    reason: Note

    @classmethod
    def of(cls, path: Path, code: Code, **fields: Hashable) -> "Refusal":
        return cls(path, code, Note(code, _SENTENCES[code], **fields))

    @property
    def can_be_skipped(self) -> bool:
        return self.code in _BAD_FILES

    @property
    def stored_reason(self) -> str:
        """The words for the manifest, which are the same whichever interface has written it."""
        with on_command_line():
            return str(self.reason)

    def __str__(self) -> str:
        return f"{with_urls(str(self.path))}: {self.reason}"


def advice(refusals: Sequence[Refusal], keeps_all: bool) -> list[str]:
    """The options that would let a job go on in spite of these."""
    codes, lines = {refusal.code for refusal in refusals}, []
    keep = Option("all_files", True)
    if codes & _BAD_FILES:
        line = f"{Option('skip_bad', True)} goes on without such files"
        if not keeps_all and codes & _BAD_FILES != {Code.LOST}:
            line += f", and {keep} keeps them beside the samples"
        lines.append(line)
    if codes & _MISFITS:
        line = (
            f"{Option('split', True)} starts a new store at each such file, in a folder of stores"
        )
        if Code.EARLY in codes:
            line += f"; {Option('any_order', True)} appends it all the same"
        lines.append(f"{line}; {keep} keeps it beside the samples")
    for refusal in refusals:
        if refusal.code is Code.TIMES_UNKNOWN:
            lines.append(
                f"{refusal.reason.field('other')}: cannot be skipped; repack "
                f"{refusal.path.name} and the files after it with their own {Option('start_time')}"
            )
            break
    return lines


def refused_error(refusals: Sequence[Refusal], last_lines: Sequence[str]) -> SourceError:
    """One error for all the files, so that they need not be found one run at a time."""
    lines = [str(refusal) for refusal in refusals[:_REFUSALS_SHOWN]]
    if len(refusals) > _REFUSALS_SHOWN:
        lines.append(f"and {len(refusals) - _REFUSALS_SHOWN} more")
    if len(refusals) > 1:
        lines.insert(0, f"{len(refusals)} files cannot be repacked:")
    return SourceError("\n".join(["\n  ".join(lines), *last_lines]))


def stop_at(refusals: Sequence[Refusal], keeps_all: bool) -> None:
    """Stop the job with SourceError, if there are any."""
    if refusals:
        raise refused_error(refusals, advice(refusals, keeps_all))
