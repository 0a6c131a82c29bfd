"""From the path or URL that a user gives to the back end that serves it.

Every name that a user gives comes through here, so this is where a name that cannot be used is
refused.
"""

import errno
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from dascodecs.errors import OptionError, StoreError, warn
from dascodecs.notes import Note, Option
from dascodecs.redaction import printable
from dascodecs.storage.base import Location
from dascodecs.storage.filesystem import FileSystem
from dascodecs.storage.folder import Folder
from dascodecs.storage.http import Http
from dascodecs.storage.remote import Remote
from dascodecs.storage.s3 import S3
from dascodecs.storage.zip import Zip

StrPath = str | os.PathLike[str]

_BACK_ENDS: dict[str, type[Remote]] = {"s3": S3, "s3a": S3, "http": Http, "https": Http}
_WITH_HOST = {"http", "https", "ftp", "sftp", "ssh"}
_LOCAL_URL = re.compile(r"^file://(localhost(?=/))?", re.IGNORECASE)
# What pathlib, or a slip of the hand, makes of a URL.
_ONE_SLASH = re.compile(r"(s3a?|https?|s?ftp|ssh|gcs|gs|az|abfss?|smb):/(?!/)", re.IGNORECASE)


def locate(
    name: StrPath, storage_options: Mapping[str, Any] | None = None, *, shared: bool = False
) -> Location:
    """The location of a path or an fsspec URL. No server is asked anything.

    Options for a plain path get a warning, unless they are `shared` with the job's other names.
    The job then has to see whether any of those takes them.
    """
    text, options = _text_of(name, "store"), _checked_options(storage_options)
    if not shared:
        warn_if_unused(options, "storage_options", [text])
    if text.startswith(("zip://", "zip::")) and "::" in text:
        inside, _, outside = text.partition("::")
        # In a chain, fsspec takes each link's options under the name of its protocol.
        own_options = _checked_options(options.get(outside.partition("://")[0], options))
        place = _plain(_text_of(outside, "zip file"), own_options)
        return Zip(place.parent, place.last_name, inside[len("zip://") :].strip("/"))
    place = _plain(text, options)
    if isinstance(place, Folder):
        for path in place.path, *place.path.parents:
            if _is_zip(path.name) and os.path.isfile(path):
                inside = "/".join(place.path.relative_to(path).parts)
                return Zip(Folder(path.parent), path.name, inside)
    elif _is_zip(place.last_name):
        return Zip(place.parent, place.last_name, "")
    return place


def local_path(name: StrPath, what: str) -> Path:
    """The path that a user means by a name that may not be a URL. No link in it is resolved.

    `what` is the thing that it names, such as "output folder", for the errors.
    """
    text = _text_of(name, what)
    if "://" in text and not _LOCAL_URL.match(text):
        raise StoreError(f"the {what} must be on a disk, and {printable(text)} is a URL")
    text = _LOCAL_URL.sub("", text)
    if not text:
        raise StoreError(f"the {what}'s name is empty")
    expanded = os.path.expanduser(text)
    if not os.path.lexists(first := expanded.partition("/")[0]):
        if first.startswith("~"):
            raise StoreError(f"{text}: there is no user {first[1:]}; for that name, write ./{text}")
        if _ONE_SLASH.match(text):
            raise StoreError(f"the {what} begins with {first}/; a URL is a text with {first}//")
    try:
        os.stat(os.path.abspath(expanded))
    except OSError as error:
        if error.errno in (errno.ENAMETOOLONG, errno.ELOOP):
            raise StoreError(f"{text} cannot be the {what}: {error.strerror}") from None
        if error.filename is None:
            raise StoreError(f"cannot find {text}: the current folder is gone") from None
    return Path(expanded)


def is_url(name: StrPath) -> bool:
    """Tell whether a name stands for something that is not on a disk of this machine."""
    text = os.fsdecode(name)
    if text.startswith(("zip://", "zip::")) and "::" in text:
        text = text.partition("::")[2]
    return "://" in text and not _LOCAL_URL.match(text)


def warn_if_unused(
    options: Mapping[str, Any] | None, keyword: str, names: Iterable[StrPath]
) -> None:
    """Warn of the storage options given as `keyword`, unless one of their `names` is a URL."""
    if options and not any(map(is_url, names)):
        words = "{option} was not used: it is only for a URL"
        warn(Note("unused_option", words, option=Option(keyword)), stacklevel=4)


def _text_of(name: StrPath, what: str) -> str:
    if not isinstance(name, str | bytes | os.PathLike):
        raise TypeError(f"the {what} must be a path or a URL, not {type(name).__name__}")
    text = "".join(os.fsdecode(name))  # a plain text, also of an `Address`
    if not text:
        raise StoreError(f"the {what}'s name is empty")
    try:
        is_usable = b"\0" not in os.fsencode(text)
    except UnicodeError:
        is_usable = False
    if not is_usable:
        raise StoreError(f"the {what}'s name {printable(text)!r} has a sign that no name may have")
    return text


def _checked_options(options: object) -> dict[str, Any]:
    if options is None:
        return {}
    if not (isinstance(options, Mapping) and all(isinstance(name, str) for name in options)):
        raise OptionError("storage options must be a dictionary of names and values")
    return dict(options)


def _plain(text: str, options: dict[str, Any]) -> Location:
    if "://" not in text or _LOCAL_URL.match(text):
        return Folder(Path(os.path.realpath(local_path(text, "store"))))
    protocols, _, rest = text.partition("://")
    protocols = protocols.lower()
    url = f"{protocols}://{rest}"
    # A cache before a server's URL changes nothing of how that server is to be read.
    protocol = re.sub(r"^((simple|file|block)cache::)+(?=ftp$)", "", protocols)
    if problem := _problem_in(protocol, rest):
        raise StoreError(f"{printable(url)} is not a valid URL: {problem}")
    back_end = _BACK_ENDS.get(protocol, FileSystem)
    if protocol == "ftp":
        # ftplib loads OpenSSL, which would slow the start of every command.
        from dascodecs.storage.ftp import Ftp

        back_end = Ftp
    ends_in_query = back_end is Http and "?" in url
    return back_end(url if ends_in_query or not rest else url.rstrip("/"), options)


def _problem_in(protocol: str, rest: str) -> str | None:
    """What is wrong with a URL, as far as that can be told without its server."""
    if not re.fullmatch(r"[a-z][a-z0-9+._:-]*", protocol):
        return "it does not begin with a protocol"
    if _BACK_ENDS.get(protocol) is S3:
        bucket = rest.partition("/")[0]
        if "@" in bucket:
            return "S3's key and secret go in the storage options"
        return None if bucket else "it names no bucket"
    if protocol not in _WITH_HOST:
        return None
    if re.search(r"[\x00-\x1f]", rest):
        return "it has a control character"
    try:
        parts = urlsplit(f"//{rest}")
        _ = parts.port
    except ValueError:
        return "its host or port is malformed; in a password, write / ? # as %2F %3F %23"
    if protocol.startswith("http"):
        if "#" in rest:
            return "what follows a # is never sent to a server; in a name, write it as %23"
        if not parts.hostname:
            return "it names no host"
    return None


def _is_zip(name: str) -> bool:
    return name.lower().endswith(".zip")
