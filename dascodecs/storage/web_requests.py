"""One request to a web server, with the redirects and content codings of RFC 9110.

aiohttp could follow redirects itself, but would take the user's own headers along to any host,
and would spell a signed URL anew. It would also unpack a file that is meant to stay packed.
"""

import base64
import gzip
import re
import shutil
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, BinaryIO
from urllib.parse import quote, unquote, unquote_to_bytes, urljoin, urlsplit

from dascodecs.storage.opened import spool

_REDIRECTS = 301, 302, 303, 307, 308
_MOST_REDIRECTS = 20
_CONNECT_SECONDS, _SILENT_SECONDS = 15, 40
# The options, of a request or of its session, that say who the user is.
_CREDENTIALS = "auth", "cookies", "headers", "params", "get_client"
# What may stand in a URL's path and query as it is.
_URL_SIGNS = "%/?:@!$&'()*+,;=[]~"
_GZIP_SIGNATURE = b"\x1f\x8b"
_COPY_BYTES = 1 << 20
# For each coding, what marks a file that is itself in that form: its name's suffix, or its type.
_GZIP_FILE = r"[.-](t?gz|gzip|svgz|mgz)\b|application/(x-)?(gzip|gunzip|tgz|gtar)"
_PACKED_FILES = {
    "gzip": _GZIP_FILE,
    "x-gzip": _GZIP_FILE,
    "deflate": r"\.(zz|zlib|deflate)\b|application/zlib",
    "compress": r"\.t?a?z\b|application/x-compress",
    "x-compress": r"\.t?a?z\b|application/x-compress",
    "br": r"\.br\b",
    "zstd": r"\.t?zstd?\b|application/zstd",
}

# Tells from an answer's headers whether its body is wanted.
WantsBody = Callable[[Mapping[str, str]], bool]


@dataclass(frozen=True)
class Reply:
    """A server's last answer. The `body` has the bytes as they were sent, and is to be closed."""

    status: int
    reason: str
    headers: Mapping[str, str]
    body: BinaryIO
    url: str
    was_redirected: bool = False

    @property
    def coding(self) -> str | None:
        """How the body is compressed. Some servers put other words, such as "utf-8", there."""
        words = re.findall(r"[\w-]+", self.headers.get("Content-Encoding", "").lower())
        return next((word for word in reversed(words) if word in _PACKED_FILES), None)

    def first_bytes(self, count: int) -> bytes:
        """The beginning of the body."""
        self.body.seek(0)
        return self.body.read(count)


@dataclass(frozen=True)
class WebClient:
    """Makes requests for the user who gave the URL `home`. Only that host gets the credentials."""

    home: str
    options: Mapping[str, Any]

    def is_home(self, url: str) -> bool:
        """Tell whether a URL is on the user's server, and is no less encrypted."""
        home, other = _server_of(self.home), _server_of(url)
        is_upgrade = (home[::2], other[::2]) == (("http", 80), ("https", 443))
        return home == other or (is_upgrade and home[1] == other[1])

    def send(
        self, method: str, url: str, byte_range: str | None = None, wants: WantsBody | None = None
    ) -> Reply:
        """Make a GET or HEAD request, and follow its redirects."""
        for count in range(self.options.get("max_redirects", _MOST_REDIRECTS) + 1):
            reply = self._send_once(method, url, byte_range, wants, is_first=not count)
            follows = self.options.get("allow_redirects", True) and "Location" in reply.headers
            if reply.status not in _REDIRECTS or not follows:
                return replace(reply, was_redirected=count > 0)
            reply.body.close()
            url = urljoin(url, reply.headers["Location"])
            if urlsplit(url).scheme not in ("http", "https"):
                raise OSError(f"the server redirects to {url}, which is not on the web")
        raise OSError("the server redirects in a circle, or too often")

    def _send_once(
        self, method: str, url: str, byte_range: str | None, wants: WantsBody | None, is_first: bool
    ) -> Reply:
        import fsspec
        from aiohttp import ClientTimeout
        from fsspec.asyn import sync

        is_home = self.is_home(url)
        system = fsspec.filesystem("http", **(self.options if is_home else self._anonymous()))
        options = dict(system.kwargs)
        headers = {**options.pop("headers", {}), "Accept-Encoding": "identity"}
        if byte_range:
            headers["Range"] = byte_range
        if login := _login_in(url) or (is_home and _login_in(self.home)):
            headers["Authorization"] = login
        if not is_first:
            options.pop("params", None)  # a redirect gives the whole of the next URL
        if "timeout" not in system.client_kwargs:
            limits = ClientTimeout(None, sock_connect=_CONNECT_SECONDS, sock_read=_SILENT_SECONDS)
            options.setdefault("timeout", limits)
        options.update(
            headers=headers, allow_redirects=False, auto_decompress=False, raise_for_status=False
        )
        reply: Reply = sync(system.loop, _exchange, system, method, url, options, wants)
        return reply

    def _anonymous(self) -> dict[str, Any]:
        options = {name: value for name, value in self.options.items() if name not in _CREDENTIALS}
        session = options.get("client_kwargs") or {}
        options["client_kwargs"] = {
            name: value for name, value in session.items() if name not in _CREDENTIALS
        }
        return options


def with_file_as_body(reply: Reply, name: str) -> Reply:
    """Undo a compression that was only for the transfer of the file called `name`.

    We ask for no compression, yet some servers compress anyway. Others label ``log.gz`` as
    compressed, and there the bytes that came are the file. Only its name and type tell the two
    apart.
    """
    if reply.coding is None:
        return reply
    final = urlsplit(reply.url)
    descriptions = [
        name,
        unquote(f"{final.path.rpartition('/')[2]}?{final.query}"),
        reply.headers.get("Content-Disposition", ""),
        reply.headers.get("Content-Type", ""),
    ]
    is_gzip = reply.coding.endswith("gzip")
    if is_gzip and reply.first_bytes(2) != _GZIP_SIGNATURE:
        return reply
    if not re.search(_PACKED_FILES[reply.coding], " ".join(descriptions), re.IGNORECASE):
        with reply.body:
            return replace(reply, body=_unpacked(reply))
    if is_gzip and "accept-encoding" in reply.headers.get("Vary", "").lower():
        # This server compresses as it sends, and may have packed the packed file once more.
        inner = replace(reply, body=_unpacked(reply))
        if inner.first_bytes(2) == _GZIP_SIGNATURE:
            reply.body.close()
            return inner
        inner.body.close()
    return reply


def _unpacked(reply: Reply) -> BinaryIO:
    content = spool()
    reply.body.seek(0)
    try:
        if reply.coding in ("gzip", "x-gzip"):
            shutil.copyfileobj(gzip.GzipFile(fileobj=reply.body, mode="rb"), content, _COPY_BYTES)
        elif reply.coding == "deflate":
            _inflate(reply.body, content)
        else:
            raise OSError(f"the server compresses with {reply.coding}, though asked not to")
    except BaseException as error:
        content.close()
        if isinstance(error, EOFError):
            raise ConnectionError("the compressed answer ends early") from error
        raise
    return content


def _inflate(packed: BinaryIO, content: BinaryIO) -> None:
    inflater = zlib.decompressobj()
    while not inflater.eof:
        part = inflater.unconsumed_tail or packed.read(_COPY_BYTES)
        plain = inflater.decompress(part, _COPY_BYTES)
        if not (part or plain or inflater.eof):
            raise EOFError
        content.write(plain)


async def _exchange(
    system: Any, method: str, url: str, options: dict[str, Any], wants: WantsBody | None
) -> Reply:
    session, body = await system.set_session(), spool()
    try:
        async with session.request(method, _as_sent(url), **options) as response:
            if wants is None or wants(response.headers):
                async for part in response.content.iter_any():
                    body.write(part)
    except BaseException:
        body.close()
        raise
    return Reply(response.status, response.reason or "", response.headers, body, url)


def _as_sent(url: str) -> Any:
    """A URL without its login, escaped only where it has to be: a signature covers its spelling."""
    from yarl import URL

    parts = urlsplit(url)
    server = URL(f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}")
    target = f"{parts.path}?{parts.query}" if parts.query else parts.path
    target = re.sub("%(?![0-9A-Fa-f]{2})", "%25", target)
    target = quote(target, safe=_URL_SIGNS, errors="surrogateescape")
    return URL(str(server).rstrip("/") + target, encoded=True)


def _login_in(url: str) -> str | None:
    """The header ``Authorization`` for the user and password in a URL."""
    login = urlsplit(url).netloc.rpartition("@")[0]
    if not login:
        return None
    user, _, password = login.partition(":")
    return "Basic " + base64.b64encode(unquote_to_bytes(f"{user}:{password}")).decode()


def _server_of(url: str) -> tuple[str, str | None, int]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or (443 if parts.scheme == "https" else 80)
