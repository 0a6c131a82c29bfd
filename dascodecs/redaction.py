"""Keeping passwords, tokens and signatures out of everything that is shown.

A URL holds them before its ``@`` and in its query, and a storage option may be one. Locations,
errors, notes, warnings and all that a command prints pass through this module, so no other code
has to think of them.
"""

import re
from collections.abc import Iterator, Mapping
from urllib.parse import unquote

HIDDEN = "***"

# A token may have any name, so a query's values are hidden unless they are known to name a file.
_PLAIN_FIELDS = {"file", "filename", "name", "path", "dir", "folder", "prefix", "page", "format"}
_SECRET_OPTION = re.compile(
    "secret|pass|pwd|token|key|credential|auth|cookie|sig|sas|connection|header|param|acct",
    re.IGNORECASE,
)
# With these protocols, a name before the "@" is a user or a container, and never a token.
_WITH_PLAIN_USER = {"ftp", "sftp", "ssh", "smb", "abfs", "abfss", "az", "hdfs", "webhdfs"}
# Shorter texts are found by chance in the words of any message.
_SHORTEST_SECRET = 5

# What parts the links of a chain, or two URLs that a text has with no space between them.
_CHAIN = re.compile(r"((?:::|[,'\"(])(?=[A-Za-z][\w+.-]*(?:://|::)))")
_HOST_AND_PORT = re.compile(r"(\[[^\]]*\]|[^:@/?#]*)(:\d*)?(?=[/?#]|$)")
# It ends before the punctuation of the sentence around it.
_URL_IN_TEXT = re.compile(r"(?<![A-Za-z])[A-Za-z][\w+.-]{0,30}://\S*[^\s.,:;'\")>]")


class Address(str):
    """A whole URL, which opens as any other does, but is printed without its secrets."""

    def __str__(self) -> str:
        return printable(self)

    def __repr__(self) -> str:
        return repr(printable(self))

    def __format__(self, specification: str) -> str:
        return format(printable(self), specification)


def printable(address: str) -> str:
    """A path, a URL or a chain of URLs, with `HIDDEN` in place of each secret."""
    return "".join(_split_link(link)[0] for link in _CHAIN.split(str.__str__(address)))


def without_secrets(text: str) -> str:
    """A text in which each URL is made `printable`."""
    if "://" not in text:
        return text
    return _URL_IN_TEXT.sub(lambda url: printable(url[0]), text)


def without_secrets_of(text: str, address: str, options: Mapping[str, object]) -> str:
    """As `without_secrets`, for a library's words, which may quote a secret outside its URL."""
    secrets = set(_secret_values(options, is_secret=False))
    for link in _CHAIN.split(address):
        for secret in _split_link(link)[1]:
            secrets |= {secret, unquote(secret)}
    text = text.replace(address, printable(address))
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(repr(secret)[1:-1], HIDDEN).replace(secret, HIDDEN)
    return without_secrets(text)


def is_secret_option(name: str) -> bool:
    """Tell by its name whether a storage option may hold a secret."""
    return bool(_SECRET_OPTION.search(name))


def _split_link(link: str) -> tuple[str, list[str]]:
    """One URL as it may be shown, and the secrets that were taken out of it."""
    protocol, separator, rest = link.partition("://")
    if not separator:
        return link, []
    secrets = []
    shown = f"{protocol}://"
    login, rest = split_login(rest)
    if login:
        _, colon, password = login.partition(":")
        if colon or protocol.lower() not in _WITH_PLAIN_USER:
            secrets.append(password or login)
            login = HIDDEN
        shown += f"{login}@"
    path, mark, query = rest.partition("?")
    # Elsewhere than on the web, a question mark may be part of a name.
    if not mark or not (protocol.lower().startswith("http") or "=" in query):
        return shown + rest, secrets
    fields = []
    for field in query.split("&"):
        name, equals, value = field.partition("=")
        if not field or (name.lower() in _PLAIN_FIELDS and not re.search("[=@]|%3[Dd]", value)):
            fields.append(field)
        elif equals and value.strip("="):
            secrets.append(value)
            fields.append(f"{name}={HIDDEN}")
        else:  # a token alone, which may end with the padding of Base64
            secrets.append(field)
            fields.append(HIDDEN)
    return f"{shown}{path}?{'&'.join(fields)}", secrets


def split_login(after_protocol: str) -> tuple[str, str]:
    """What stands before a URL's host, and the rest. A password may hold signs unescaped."""
    if _HOST_AND_PORT.match(after_protocol):
        return "", after_protocol
    for sign in re.finditer("@", after_protocol):
        if _HOST_AND_PORT.match(after_protocol, sign.end()):
            return after_protocol[: sign.start()], after_protocol[sign.end() :]
    login, _, rest = after_protocol.rpartition("@")
    return login, rest


def _secret_values(value: object, is_secret: bool) -> Iterator[str]:
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _secret_values(inner, is_secret or is_secret_option(str(name)))
    elif isinstance(value, list | tuple):
        for inner in value:
            yield from _secret_values(inner, is_secret)
    elif isinstance(value, str | int) and not isinstance(value, bool):
        text = str(value)
        if is_secret:
            yield text
            yield text.rpartition(" ")[2]  # as in "Bearer TOKEN"
        else:
            yield from _split_link(text)[1]
