"""What the back ends behind a URL share: names, retries, and a lock that needs no flock."""

import uuid
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, BinaryIO, Self, TypeVar

from dascodecs.errors import DascodecsError, NotListableError, StoreError, UnreadableError
from dascodecs.redaction import Address, printable, without_secrets_of
from dascodecs.storage.base import FENCES, Each, Listing, Location, Skip, key_parts
from dascodecs.storage.drafts import partial_name
from dascodecs.storage.listing import Entry, Walk
from dascodecs.storage.opened import ReplacedError, spool
from dascodecs.storage.retries import StatusError, causes, retried

Result = TypeVar("Result")

# The object in a fence that says that its lock still stands.
_HELD = "held"
_FORBIDDEN = 403
_our_fences: set["Remote"] = set()


@dataclass(frozen=True, eq=False, repr=False)
class Remote(Location):
    """The names `below` the URL that the user gave. They are never parsed as part of a URL.

    A back end gives the requests at the end. Each raises FileNotFoundError only for absence.
    """

    origin: str
    options: dict[str, Any]
    below: tuple[str, ...] = ()
    fence: "Remote | None" = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Remote) and (self.url, self.options) == (other.url, other.options)

    def __hash__(self) -> int:
        return hash(self.url)

    def __str__(self) -> str:
        head, tail = self._split_origin()
        shown_head = printable(head)
        return self._joined(shown_head, printable(head + tail).removeprefix(shown_head))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r})"

    @property
    def url(self) -> str:
        return self._joined(*self._split_origin())

    @property
    def address(self) -> str:
        return self.url

    def _joined(self, head: str, tail: str) -> str:
        slash = "/" if self.below and not head.endswith("/") else ""
        return head + slash + "/".join(map(self._spelled, self.below)) + tail

    @property
    def name(self) -> str:
        return Address(self.url)

    @property
    def last_name(self) -> str:
        return self.below[-1] if self.below else self._split_origin()[0].rpartition("/")[2]

    @property
    def parent(self) -> Self:
        if self.below:
            return replace(self, below=self.below[:-1])
        head, tail = self._split_origin()
        protocol, _, path = head.rpartition("://")
        above = path.rpartition("/")[0] or ("/" if path.startswith("/") else "")
        return replace(self, origin=f"{protocol}://{above}{tail}")

    def child(self, name: str) -> Self:
        return replace(self, below=(*self.below, *key_parts(name)))

    def open(self, key: str) -> BinaryIO:
        place = self.child(key)
        return place._ask("read", place._open)

    def get(self, key: str) -> bytes | None:
        place = self.child(key)
        return place._find(place._get)

    def size(self, key: str) -> int | None:
        place = self.child(key)
        return place._find(place._size)

    def modified_ns(self, key: str) -> int | None:
        place = self.child(key)
        with self.explained("read", key):
            return place._ask("read", place._modified_ns)

    def missing(self, key: str) -> StoreError:
        place = self.child(key)
        try:
            place._ask("read", place._size)
        except FileNotFoundError:
            pass
        except UnreadableError as error:
            if is_forbidden(error):
                return UnreadableError(f"{error}, which this server also says of what it lacks")
            return error
        return super().missing(key)

    def names(self) -> list[str]:
        return sorted({entry.name for entry in self._entries()} - {FENCES})

    def sizes(self) -> dict[str, int]:
        listing = self._own_files()
        for error in listing.unlisted.values():
            raise error
        return {file.key: file.size for file in listing.files}

    def listing(self, skip: Skip | None = None, each: Each = map) -> Listing:
        return _RemoteWalk(skip, each).run(self)

    def failure(self, verb: str, key: str, error: Exception) -> StoreError:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        if self.options and isinstance(error, TypeError | AttributeError):
            cause = f"{cause}; check the storage options: {', '.join(self.options)}"
        return super().failure(verb, key, OSError(self._without_secrets(str(cause))))

    def put(self, key: str, parts: Iterable[bytes]) -> int:
        place = self.child(key)
        # Gathered first, so that it can be sent again, and is never sent if `parts` fails.
        with self.explained("write", key), spool() as content:
            size = sum(map(content.write, parts))
            self._take_over()
            place._store(content, size, self.fence or self)
        return size

    def delete(self, key: str) -> None:
        place = self.child(key)
        self._check_fence()
        self._take_over()
        if self._meets_link(key):
            return
        if place.size("") is None:
            place._prune()
        else:
            place._delete_object()

    @contextmanager
    def locked(self) -> Iterator[Self]:
        self._check_fence()
        fence = replace(self, fence=None).child(f"{FENCES}/{uuid.uuid4().hex}")
        fence._ask("write", fence._make_folder)
        try:
            # Ours stands before the others fall, so of two that come at once one at most stays.
            held = fence.child(_HELD)
            with spool() as nothing:
                held._ask("write", lambda: held._upload(nothing, 0))
            _our_fences.add(fence)
            self._revoke_others({fence})
            yield replace(self, fence=fence)
        except BaseException:
            with suppress(StoreError):  # it must not hide the first failure
                fence._revoke()
            raise
        else:
            fence._revoke()
        finally:
            _our_fences.discard(fence)
        self._prune()

    @contextmanager
    def shared(self) -> Iterator[None]:
        # The right to write one child need not come with any over its parent.
        with suppress(NotListableError):
            if self.parent != self:  # what is above all buckets or hosts is no place
                self._revoke_others(_our_fences)
        yield

    def _ask(self, verb: str, request: Callable[[], Result]) -> Result:
        """Make a request about this place, with retries and with its errors in our words."""
        try:
            return retried(self._server, request)
        except (DascodecsError, MemoryError):
            raise
        except Exception as error:  # each library has exceptions of its own
            if isinstance(error, FileNotFoundError) and verb != "write":
                raise
            texts = [str(cause) for cause in causes(error)]
            if any(self._without_secrets(text) != text for text in texts):
                # A traceback would show the library's own words.
                raise self.failure(verb, "", error) from self._harmless(error)
            raise self.failure(verb, "", error) from error

    def _unreachable(self, error: Exception) -> StoreError:
        """The error for a protocol, a package or an option that fsspec does not have."""
        cause = self._without_secrets(str(error))
        return StoreError(f"cannot reach {printable(self.origin)}: {cause}")

    def _without_secrets(self, text: str) -> str:
        return without_secrets_of(text, self.origin, self.options)

    def _harmless(self, error: Exception) -> StatusError | None:
        """All that callers need of an error's cause, which is the server's status."""
        return StatusError(error.status, "", error.code) if isinstance(error, StatusError) else None

    def _find(self, request: Callable[[], Result]) -> Result | None:
        try:
            return self._ask("read", request)
        except FileNotFoundError:
            return None
        except UnreadableError as error:
            if is_forbidden(error) and self._may_be_absent():
                return None
            raise

    def _replaced(self) -> ReplacedError:
        return ReplacedError(f"cannot read {self}: it was replaced while it was being read")

    def _entries(self) -> list[Entry["Remote"]]:
        try:
            return self._ask("list", self._list)
        except FileNotFoundError:
            return []

    def _own_files(self) -> Listing:
        """The listing without what lies behind links, and without times that cost a request."""
        return _OwnFilesWalk(None, map).run(self)

    def _store(self, content: BinaryIO, size: int, scratch: "Remote") -> None:
        """Write aside and rename.

        The fence is checked between the two, and whoever takes it down deletes the drafts in it
        after its mark. So a draft that has passed the check cannot be renamed any later.
        """
        draft = scratch.child(partial_name())
        try:
            if not self.fence:
                self._ask("write", scratch._make_folder)
            self._ask("write", lambda: draft._upload(content, size))
            self._check_fence()
            self._ask("write", lambda: self._rename_from(draft, size))
        except BaseException as error:
            with suppress(Exception):  # it must not hide the first failure
                draft._delete()
            if isinstance(error, StoreError):
                self._check_fence()
            raise

    def _check_fence(self) -> None:
        if self.fence and self.fence.size(_HELD) is None:
            raise self._fenced_out()

    def _take_over(self) -> None:
        if self.fence and self != self.fence.parent.parent:
            _take_over_once(self, self.fence)

    def _revoke_others(self, ours: set["Remote"]) -> None:
        fences = replace(self, fence=None).child(FENCES)
        for fence in {entry.place for entry in fences._entries()} - ours:
            fence._revoke()

    def _revoke(self) -> None:
        held = self.child(_HELD)
        with suppress(FileNotFoundError):
            held._ask("delete", held._delete)
        self._delete_all()
        self.parent._prune()

    @property
    def _server(self) -> str:
        return "/".join(self.origin.split("/")[:3])

    def _split_origin(self) -> tuple[str, str]:
        """The origin, cut where the names below it go."""
        return self.origin, ""

    def _spelled(self, name: str) -> str:
        """A name as a URL has it."""
        return name

    def _may_be_absent(self) -> bool:
        """Tell whether a 403 for this object may only mean that it is not there."""
        return False

    def _modified_ns(self) -> int | None:
        """When this object was last written, if the storage says."""
        return None

    def _completed(self, entry: Entry["Remote"]) -> Entry["Remote"]:
        """This place's entry, with the kind, size and time that its folder's listing lacked."""
        return entry

    def _make_folder(self) -> None:
        """Where there are folders, make this one."""

    def _prune(self) -> None:
        """Where there are folders, remove this one if it is empty."""
        raise self._read_only()

    @abstractmethod
    def _open(self) -> BinaryIO: ...

    @abstractmethod
    def _get(self) -> bytes: ...

    @abstractmethod
    def _size(self) -> int: ...

    @abstractmethod
    def _list(self) -> list[Entry["Remote"]]:
        """What lies directly inside."""

    def _upload(self, content: BinaryIO, size: int) -> None:
        """Write all of `content` here, not necessarily at one stroke."""
        raise self._read_only()

    def _rename_from(self, draft: "Remote", size: int) -> None:
        """Replace this object at one stroke."""
        raise self._read_only()

    def _delete(self) -> None:
        """Delete this one object."""
        raise self._read_only()

    def _delete_object(self) -> None:
        with suppress(FileNotFoundError):
            self._ask("delete", self._delete)

    def _delete_all(self) -> None:
        """Delete this fence with all its drafts, if it is there. It makes its own `_ask`."""
        raise self._read_only()

    def _read_only(self) -> StoreError:
        top = printable(self.origin)
        return StoreError(f"cannot write {top}: this kind of storage is only read")


class _RemoteWalk(Walk[Remote]):
    def entries(self, folder: Remote) -> list[Entry[Remote]]:
        return folder._ask("list", folder._list)

    def complete(self, entry: Entry[Remote]) -> Entry[Remote]:
        if entry.is_folder or None not in (entry.size, entry.modified_ns):
            return entry
        return entry.place._ask("read", lambda: entry.place._completed(entry))


class _OwnFilesWalk(_RemoteWalk):
    def entries(self, folder: Remote) -> list[Entry[Remote]]:
        entries = folder._entries()
        return [entry for entry in entries if not (entry.is_link and entry.place.size("") is None)]

    def complete(self, entry: Entry[Remote]) -> Entry[Remote]:
        return super().complete(entry) if entry.size is None else entry


def is_forbidden(error: BaseException) -> bool:
    """Tell whether one of our errors stands for a plain 403."""
    cause = error.__cause__
    return isinstance(cause, StatusError) and cause.status == _FORBIDDEN and not cause.of_login


@lru_cache(maxsize=1024)
def _take_over_once(place: Remote, fence: Remote) -> None:
    """A killed job may have locked a place that lies inside the one that we have locked."""
    place._check_fence()
    place._revoke_others(_our_fences | {fence})
