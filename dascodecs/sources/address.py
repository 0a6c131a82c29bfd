"""The path under which stores know an object at a URL or in a zip file.

Its *plain path* is the protocol, host, port and names, as in ``/s3:/bucket/day/a.h5``. If the
address says more than that, such as a user's name or a query, a folder before the last name is a
*mark*: a digest of the rest. So two addresses never share a path, and no path holds a secret.
A password or a signature is no part of what an address names, and is left out of the digest too.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from urllib.parse import quote, unquote

from dascodecs.archive.catalog import address_mark, without_marks
from dascodecs.formats.scan import ARRAY_SUFFIXES, RECORDING_SUFFIXES
from dascodecs.redaction import split_login
from dascodecs.storage import Location, Remote, Zip
from dascodecs.storage.http import Http

_PROTOCOL = re.compile(r"(?<!\S)/([\w+]+):/")
_NO_NAMES = ("", ".", "..")
_KNOWN_SUFFIXES = RECORDING_SUFFIXES | ARRAY_SUFFIXES

# The parameters of a signed link, which are new each time that it is signed: those of S3 and
# Google, of their older versions and CloudFront, and of Azure. Each set is known by its key here.
_SIGNATURES = {
    "x-amz-signature": "x-amz-.*",
    "x-goog-signature": "x-goog-.*",
    "signature": "signature|expires|policy|key-pair-id|awsaccesskeyid|googleaccessid|x-amz-.*",
    "sig": "sig|s[etpvrs]|spr|srt|sip|sk(oid|tid|t|e|s|v)",
}
_PASSWORD = re.compile("pass(word|wd)?|pwd?|secret")
# Only the values of these parameters may show in a name. Any other might be a secret.
_NAME_PARAMETER = re.compile("f|files?|file_?name|name|(file_?)?path|object|download")
_NUMBER_PARAMETER = re.compile("(file_?)?(id|n|no|number|index|part|seq)|f|file")
_FILE_NAME = re.compile(r"[^.\0][^\0]{0,200}\.[A-Za-z][A-Za-z0-9]{0,7}")


@dataclass(frozen=True)
class _Link:
    """The parts of one URL that say what it names."""

    protocol: str
    user: str
    host: str
    path: str
    parameters: tuple[str, ...]

    @classmethod
    def of(cls, url: str) -> "_Link":
        protocol, _, rest = url.partition("://")
        login, rest = split_login(rest)
        before_query, _, query = rest.partition("?")
        # Elsewhere than on the web, a question mark may be part of a name.
        if not (protocol in ("http", "https") or "=" in query):
            before_query, query = rest, ""
        host, _, path = before_query.partition("/")

        pairs = [(pair.partition("=")[0].lower(), pair) for pair in query.split("&") if pair]
        signing = "|".join(_SIGNATURES[key] for key, _ in pairs if key in _SIGNATURES)
        parameters = tuple(
            pair
            for key, pair in pairs
            if not (_PASSWORD.fullmatch(key) or (signing and re.fullmatch(signing, key)))
        )
        return cls(protocol, login.partition(":")[0], host, path, parameters)

    def __str__(self) -> str:
        return f"{self.protocol}://{self.user}@{self.host}/{self.path}?{'&'.join(self.parameters)}"


def path_of(place: Location) -> Path:
    """What stores record of an object."""
    rest = _rest_of_address(place)
    if not rest:
        return plain_path(place)
    *folders, name = [name for name in _names_of(place) if name not in _NO_NAMES]
    return Path("/", *folders, address_mark(rest), _name_from_query(place, name) or name)


def plain_path(place: Location) -> Path:
    """A place's protocol, host, port and names. Earlier releases recorded no more."""
    return Path("/" + "/".join(name for name in _names_of(place, keep_slashes=False) if name))


def with_urls(text: str) -> str:
    """Spell the paths in a message as the URLs that they stand for."""
    return _PROTOCOL.sub(r"\1://", without_marks(text))


def _names_of(place: Location, keep_slashes: bool = True) -> list[str]:
    """The parts of a path. With `keep_slashes`, an encoded slash stays inside its name."""
    if isinstance(place, Zip):
        return [*_names_of(place.holder.child(place.file), keep_slashes), *place.inside.split("/")]
    if not isinstance(place, Remote):
        return list(Path(place.name).parts[1:])
    link = _links_of(place)[0]
    names = link.path.split("/")
    if isinstance(place, Http):
        names = [unquote(name, errors="surrogateescape") for name in names]
    if keep_slashes:
        names = [name.replace("/", "%2F").replace("\0", "%00") for name in names]
    return [f"{link.protocol}:", link.host, *names]


def _rest_of_address(place: Location) -> list[str]:
    """All that an address names, and that its plain path does not show."""
    if isinstance(place, Zip):
        rest = _rest_of_address(place.holder.child(place.file))
        if any(name in _NO_NAMES for name in place.inside.split("/")):
            rest.append(f"member {place.inside}")
        if place.hidden_number:
            rest.append(f"hidden member {place.hidden_number}")
        return rest
    if not isinstance(place, Remote):
        return []
    link, *layers = _links_of(place)
    rest = [f"layer {layer}" for layer in layers]
    if link.user:
        rest.append(f"user {link.user}")
    if link.parameters:
        rest.append(f"query {'&'.join(link.parameters)}")
    names = link.path.removeprefix("/").split("/")
    is_odd = any(name in _NO_NAMES for name in names) or "\0" in link.path
    if is_odd or (isinstance(place, Http) and not all(map(_is_spelled_as_usual, names))):
        rest.append(f"spelling {link.path}")
    # The members of a zip file have the plain paths of such a folder's files.
    if any(name.lower().endswith(".zip") for name in names[:-1]):
        rest.append("in no zip file")
    return rest


def _is_spelled_as_usual(name: str) -> bool:
    """Tell whether a name in a web address is encoded as the names of a listing are."""
    decoded = unquote(name, errors="surrogateescape")
    usual = quote(decoded, safe="", errors="surrogateescape")
    # A client encodes spaces and the like by itself, and hexadecimal digits have no case.
    sent = quote(name, safe="%:?#[]@!$&'()*+,;=", errors="surrogateescape")
    sent = re.sub("%[0-9a-fA-F]{2}", lambda escape: escape[0].upper(), sent)
    return sent == usual and "/" not in decoded and "\0" not in decoded


def _name_from_query(place: Location, name: str) -> str | None:
    """A better name for a file that a script gives out, as in ``download?file=a.h5``."""
    if not isinstance(place, Remote) or PurePosixPath(name).suffix.lower() in _KNOWN_SUFFIXES:
        return None
    numbers = []
    for parameter in _links_of(place)[0].parameters:
        key, _, value = parameter.partition("=")
        key, value = key.lower(), re.split(r"[/\\]", unquote(value))[-1]
        is_recording = PurePosixPath(value).suffix.lower() in _KNOWN_SUFFIXES
        is_name = _NAME_PARAMETER.fullmatch(key) or is_recording
        if is_name and _FILE_NAME.fullmatch(value):
            return value
        if _NUMBER_PARAMETER.fullmatch(key) and re.fullmatch("[0-9]{1,20}", value):
            numbers.append(value)
    if numbers and not PurePosixPath(name).suffix:
        return "-".join([name, *numbers])
    return None


def _links_of(place: Remote) -> list[_Link]:
    """The URLs of a chain, from the innermost. A link without a path, as a cache, is left out."""
    if isinstance(place, Http):
        return [_Link.of(place.address)]
    # The names below the user's URL are never parsed as part of one.
    link, *layers = (_Link.of(url) for url in place.origin.split("::") if "://" in url)
    names = [link.path.rstrip("/"), *place.below] if link.path else place.below
    return [replace(link, path="/".join(names)), *layers]
