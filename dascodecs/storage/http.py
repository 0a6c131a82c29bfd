"""A web server, which is only read. It need give no listings, no sizes and no ranges."""

import os
import re
from datetime import datetime
from email.utils import parsedate_to_datetime
from html.parser import HTMLParser
from typing import Any
from urllib.parse import quote, unquote, urljoin, urlsplit

from dascodecs.errors import NotListableError
from dascodecs.storage.base import FENCES
from dascodecs.storage.drafts import partial_name
from dascodecs.storage.opened import spool
from dascodecs.storage.ranges import Answer, Server
from dascodecs.storage.retries import StatusError, is_transient

_OK, _PARTIAL, _ABSENT = 200, 206, (404, 410)
_CONNECT_SECONDS, _SILENT_SECONDS = 15, 40
_LISTING_TITLE = re.compile(r"index of|directory listing", re.IGNORECASE)


class Http(Server):
    """fsspec's own reading takes every failure for absence, so only its session is used."""

    @property
    def last_name(self) -> str:
        return self.below[-1] if self.below else unquote(super().last_name)

    def _split_origin(self) -> tuple[str, str]:
        head, mark, query = self.origin.partition("?")
        return head.rstrip("/") if urlsplit(head).netloc else head, mark + query

    def _spelled(self, name: str) -> str:
        return quote(name, safe="", errors="surrogateescape")

    def _request(self, byte_range: str | None) -> Answer:
        return self._send("GET", self.url, byte_range)[1]

    def _size(self) -> int:
        try:
            response, _ = self._send("HEAD", self.url)
            if response.content_length and "Content-Encoding" not in response.headers:
                return int(response.content_length)
        except StatusError as error:
            if is_transient(error):
                raise
        # This server answers only GET, or gives no length.
        with self._open() as file:
            return file.seek(0, os.SEEK_END)

    def _modified(self) -> datetime | None:
        try:
            response, answer = self._send("HEAD", self.url)
        except StatusError as error:
            if is_transient(error):
                raise
            return None  # this server answers only GET, which may send the whole object
        answer.body.close()
        try:
            return parsedate_to_datetime(response.headers.get("Last-Modified", ""))
        except ValueError:
            return None

    def _may_be_absent(self) -> bool:
        """Only if the server says 403 of a name that is certainly not there, too."""
        nothing = Http(self.origin, self.options).child(partial_name()[1:])

        def is_refused() -> bool:
            try:
                nothing._request("bytes=0-0").body.close()
            except FileNotFoundError:
                return False
            except StatusError as error:
                if is_transient(error):
                    raise
                return True
            return False

        return self._ask("read", is_refused)

    def names(self) -> list[str]:
        return sorted({name.rstrip("/") for name in self._ask("list", self._links)})

    def _list(self) -> dict[str, int | None]:
        entries: dict[str, int | None] = {}
        for name in self._links():
            if name.endswith("/"):
                entries[name[:-1]] = None
            elif (size := self.size(name)) is not None:
                entries[name] = size
            elif self.child(name)._lists():
                entries[name] = None
        return entries

    def _lists(self) -> bool:
        try:
            self._links()
        except NotListableError:
            return False
        return True

    def _links(self) -> set[str]:
        """The names on this folder's page; a folder's may end with a slash."""
        head, mark, query = self.url.partition("?")
        try:
            response, answer = self._send("GET", f"{head}/{mark}{query}", folder=True)
        except (FileNotFoundError, StatusError) as error:
            if is_transient(error):
                raise
            raise NotListableError(f"cannot list {self}: {error}") from error
        with answer.body as body:
            body.seek(0)
            page = body.read().decode(errors="replace")
        names = _names_on(page, str(response.url)) - {f"{FENCES}/", FENCES}
        if not names and not _LISTING_TITLE.search(page):
            raise NotListableError(f"cannot list {self}: its page is no listing")
        return names

    def _send(
        self, method: str, url: str, byte_range: str | None = None, folder: bool = False
    ) -> tuple[Any, Answer]:
        import fsspec
        from fsspec.asyn import sync

        system = fsspec.filesystem("http", **self.options)
        response, answer = sync(system.loop, _exchange, system, method, url, byte_range)
        # A server sends whoever asks for a folder on to its page.
        is_page = response.history and response.url.path == f"{response.history[0].url.path}/"
        if response.status in (_OK, _PARTIAL) and (folder or not is_page):
            if response.history and response.content_type == "text/html" and not folder:
                raise OSError(f"the server leads to the web page {response.url.with_query(None)}")
            return response, answer
        answer.body.close()
        if response.status in _ABSENT or (is_page and not folder and response.status < 500):
            raise FileNotFoundError(f"{response.status} {response.reason}")
        raise StatusError(response.status, response.reason or "")


async def _exchange(
    system: Any, method: str, url: str, byte_range: str | None
) -> tuple[Any, Answer]:
    from aiohttp import ClientTimeout

    options = dict(system.kwargs)
    headers = {**options.pop("headers", {}), "Accept-Encoding": "identity"}
    if byte_range:
        headers["Range"] = byte_range
    if "timeout" not in system.client_kwargs:
        limits = ClientTimeout(None, sock_connect=_CONNECT_SECONDS, sock_read=_SILENT_SECONDS)
        options.setdefault("timeout", limits)
    session, body = await system.set_session(), spool()
    try:
        request = session.request(method, system.encode_url(url), headers=headers, **options)
        async with request as response:
            async for part in response.content.iter_any():
                body.write(part)
    except BaseException:
        body.close()
        raise
    said = response.headers
    content_range = said.get("Content-Range", "") if response.status == _PARTIAL else None
    return response, Answer(body, content_range, said.get("ETag") or said.get("Last-Modified", ""))


def _names_on(page: str, url: str) -> set[str]:
    """The names that a page's links give to what lies directly in its folder."""
    links: list[str] = []

    class Parser(HTMLParser):
        def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
            links.extend(value for name, value in attrs if (tag, name) == ("a", "href") and value)

    # HTMLParser fails on a marked section of a kind that it does not know.
    Parser().feed(page.replace("<![", "<! ["))
    here, names = urlsplit(url), set()
    folder = unquote(here.path, errors="surrogateescape").rstrip("/") + "/"
    for text in links:
        try:
            link = urlsplit(urljoin(url, text))
        except ValueError:
            continue  # it is no URL
        path = unquote(link.path, errors="surrogateescape")
        if link.netloc == here.netloc and re.fullmatch(re.escape(folder) + "[^/\0]+/?", path):
            names.add(path.removeprefix(folder))
    return names - {".", "./", "..", "../"}
