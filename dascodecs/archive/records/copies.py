"""Records that every file depends on, each stored twice.

A record that grows is a *head*, which is replaced, and *pages*, which are named by their content
and never change. So one more file costs the same however many there are.
"""

import hashlib
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from dascodecs.archive import records
from dascodecs.archive.records.flipped_bit import without_flipped_bit
from dascodecs.errors import DamagedStoreError, StoreError, TooNewError, is_loss
from dascodecs.storage import Location

Record = TypeVar("Record")
Each = Callable[..., Iterable[Any]]
"""`map`, or one that makes its calls at once."""

_PAGE_NAME = re.compile("[0-9a-f]{16}")
_MALFORMED = (ValueError, TypeError, LookupError)


@dataclass(frozen=True)
class BadCopy:
    """An object that should hold `frame`. `behind` means that it holds an earlier, sound head."""

    key: str
    frame: bytes
    error: StoreError
    behind: bool = False


def copy_key(key: str) -> str:
    """The object that holds the second copy of another."""
    folder, _, rest = key.partition("/")
    return f"{folder}/copy/{rest}"


def page_key(head: str, name: str) -> str:
    """The object that holds one of a head's pages."""
    return f"{head.partition('/')[0]}/pages/{name}"


def write(location: Location, key: str, frame: bytes, each: Each = map) -> None:
    """Store a head. Stopped between its two copies, a writer leaves the later one to count."""
    list(each(lambda name: location.put(name, [frame]), [copy_key(key), key]))


def write_page(location: Location, head: str, record: Any) -> str:
    """Store a page, and return its name."""
    frame = records.to_frame(record)
    write(location, page_key(head, name := _name_of(frame)), frame)
    return name


def read_head(
    location: Location,
    key: str,
    build: Callable[[Any], Record],
    choose: Callable[[dict[bytes, Record]], bytes],
    bad: list[BadCopy],
) -> tuple[Record, bytes] | None:
    """A head and its frame; None if there is no copy.

    If two sound copies differ, `choose` is given both by their frames, and returns one frame.
    """
    frames, errors = _fetch(location, key)
    sound: dict[bytes, Record] = {}
    for name, frame in frames.items():
        try:
            sound[frame] = sound.get(frame) or build(records.parse_frame(frame))
        except TooNewError:
            raise
        except _MALFORMED as error:
            errors[name] = DamagedStoreError(f"{location}: {name} is damaged: {error}")
    for frame in () if sound else frames.values():
        if mended := without_flipped_bit(frame):
            try:
                sound[mended] = build(records.parse_frame(mended))
            except _MALFORMED:
                continue
    if not sound:
        if errors:
            raise _worst(errors)
        return None
    best = choose(sound) if len(sound) > 1 else next(iter(sound))
    for name in key, copy_key(key):
        if frames.get(name) != best:
            behind = frames.get(name) in sound
            older = DamagedStoreError(
                f"{location}: {name} is older than its copy, or is another store's"
            )
            fault = older if behind else errors.get(name) or location.missing(name)
            bad.append(BadCopy(name, best, fault, behind))
    return sound[best], best


def read_page(
    location: Location,
    head: str,
    name: str,
    kind: type[Record],
    bad: list[BadCopy],
    spares: Sequence[Location] = (),
) -> Record:
    """A page, from either copy, or failing those from the same place in a spare store."""
    if not _PAGE_NAME.fullmatch(name):
        raise ValueError(f"it names a page {name!r:.40}")
    key = page_key(head, name)
    frames, errors = _fetch(location, key)
    for place in key, copy_key(key):
        if place not in frames:
            errors.setdefault(place, location.missing(place))
        elif _name_of(frames[place]) != name:
            errors[place] = DamagedStoreError(f"{location}: {place} is damaged")
    found = [*frames.values(), *(f for spare in spares for f in _fetch(spare, key)[0].values())]
    frame = next((frame for frame in found if _name_of(frame) == name), None)
    if frame is None:
        raise _worst(errors)
    bad += [BadCopy(place, frame, error) for place, error in errors.items()]
    return records.build(kind, records.parse_frame(frame))


def mend(location: Location, bad: Iterable[BadCopy]) -> None:
    """Write bad copies again."""
    for copy in bad:
        location.put(copy.key, [copy.frame])


def require_reachable(bad: Sequence[BadCopy]) -> None:
    """A writer must not replace a copy that it could not see: that may be the later one."""
    for copy in bad:
        if not is_loss(copy.error):
            raise copy.error


def _name_of(frame: bytes) -> str:
    return hashlib.sha256(frame).hexdigest()[:16]


def _fetch(location: Location, key: str) -> tuple[dict[str, bytes], dict[str, StoreError]]:
    frames, errors = {}, dict[str, StoreError]()
    for name in key, copy_key(key):
        try:
            if (frame := location.get(name)) is not None:
                frames[name] = frame
        except StoreError as error:
            errors[name] = error
    return frames, errors


def _worst(errors: dict[str, StoreError]) -> StoreError:
    """While one copy cannot be read, nothing shows that the record is lost."""
    return min(errors.values(), key=is_loss)
