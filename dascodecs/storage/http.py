"""A web server, which is only read. It need give no listings, no sizes and no ranges."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self
from urllib.parse import quote, unquote, urljoin, urlsplit

from dascodecs.errors import NotListableError, UnreadableError, warn
from dascodecs.notes import Note
from dascodecs.storage.base import FENCES, key_parts
from dascodecs.storage.drafts import partial_name
from dascodecs.storage.listing import Entry, nanoseconds
from dascodecs.storage.ranges import FIRST_BYTES, Answer, Server
from dascodecs.storage.remote import Remote
from dascodecs.storage.retries import StatusError, asked_pause, http_date, is_transient
from dascodecs.storage.web_pages import Page, read_page
from dascodecs.storage.web_requests import Reply, WebClient, with_file_as_body

_OK, _FROM_A_PROXY, _PARTIAL = 200, 203, 206
_ABSENT = 404, 410
_SERVER_ERROR = 500
_PAGE_SUFFIXES = ".html", ".htm", ".xhtml", ".shtml"
_PAGE_START = re.compile(rb"(\xef\xbb\xbf)?\s*<(!doctype html|html|head|body|form)", re.IGNORECASE)
_LOGIN_PATH = re.compile(r"\b(log-?in|sign-?in|sso|o?auth\w*)\b", re.IGNORECASE)
_NEXT_IN_HEADER = re.compile(r'<([^>]*)>[^,]*;\s*rel="?next\b')
_PAGE_BYTES = 256 << 20
_MOST_PAGES = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Http(Server):
    """fsspec's own reading takes every failure for absence, so only its session is used."""

    # Where its folder's page links to. That may be another host, or have a query of its own.
    link: str | None = field(default=None, kw_only=True)

    @property
    def last_name(self) -> str:
        return self.below[-1] if self.below else unquote(super().last_name)

    @property
    def parent(self) -> Self:
        return replace(super().parent, link=None)

    def child(self, name: str) -> Self:
        child, names = super().child(name), key_parts(name)
        if not (self.link and names):
            return child
        head, mark, query = self.link.partition("?")
        path = "/".join([head.rstrip("/"), *map(self._spelled, names)])
        return replace(child, link=path + mark + query)

    @property
    def _client(self) -> WebClient:
        return WebClient(self.origin, self.options)

    @property
    def _target(self) -> str:
        return self.link or self.url

    def _split_origin(self) -> tuple[str, str]:
        head, mark, query = self.origin.partition("?")
        return head.rstrip("/") if urlsplit(head).netloc else head, mark + query

    def _spelled(self, name: str) -> str:
        return quote(name, safe="", errors="surrogateescape")

    # Objects

    def _request(self, byte_range: str | None) -> Answer:
        reply = self._client.send("GET", self._target, byte_range)
        try:
            self._require_object(reply)
            if reply.status == _PARTIAL and not byte_range:
                raise OSError("the server sends only a part, though all was asked for")
            if reply.status == _PARTIAL and reply.coding:
                reply.body.close()
                return self._request(None)  # a part of a compressed body cannot be unpacked
            reply = with_file_as_body(reply, self.last_name)
            if reply.status != _PARTIAL or str(byte_range).startswith("bytes=0-"):
                self._refuse_web_page(reply)
        except BaseException:
            reply.body.close()
            raise
        headers = reply.headers
        content_range = headers.get("Content-Range", "") if reply.status == _PARTIAL else None
        version = headers.get("ETag") or headers.get("Last-Modified", "")
        return Answer(reply.body, content_range, version)

    def _headers(self) -> Reply:
        """The answer to HEAD, or else to GET: some servers, and signed URLs, allow only that."""
        try:
            reply = self._client.send("HEAD", self._target)
            reply.body.close()
            self._require_object(reply)
        except StatusError as error:
            if is_transient(error):
                raise
            reply = self._client.send("GET", self._target, wants=lambda headers: False)
            reply.body.close()
            self._require_object(reply)
        return reply

    def _size(self) -> int:
        return self._size_from(self._headers())

    def _size_from(self, reply: Reply) -> int:
        length = reply.headers.get("Content-Length", "")
        may_be_a_page = _is_html(reply.headers) or (
            reply.was_redirected and "Content-Type" not in reply.headers
        )
        if length.isdecimal() and int(length) and not (reply.coding or may_be_a_page):
            return int(length)
        with self._open() as file:
            return file.seek(0, os.SEEK_END)

    def _modified_ns(self) -> int | None:
        return _time_in(self._headers())

    def _completed(self, entry: Entry[Remote]) -> Entry[Remote]:
        """A link without a final slash may lead to a file or to a folder."""
        try:
            reply = self._headers()
            return replace(entry, size=self._size_from(reply), modified_ns=_time_in(reply))
        except FileNotFoundError:
            if not self._has_listing():
                raise
            return replace(entry, is_folder=True)

    def _require_object(self, reply: Reply) -> None:
        # A server sends whoever asks for a folder on to its page.
        asked, final = (unquote(urlsplit(url).path) for url in (self._target, reply.url))
        is_folder = final.endswith("/") and final.split("/")[-2] == asked.rpartition("/")[2]
        if reply.was_redirected and is_folder and reply.status < _SERVER_ERROR:
            raise FileNotFoundError("it is a folder")
        _require_success(reply)

    def _refuse_web_page(self, reply: Reply) -> None:
        """Raise if a login page, or a folder's page, has come in place of the object."""
        start = reply.first_bytes(FIRST_BYTES)
        if not (_is_html(reply.headers) or _PAGE_START.match(start)):
            return
        final = urlsplit(reply.url)
        final_name = unquote(final.path, errors="surrogateescape").rpartition("/")[2]
        is_elsewhere = reply.was_redirected and final_name != self.last_name
        is_meant = self.last_name.lower().endswith(_PAGE_SUFFIXES)
        is_markup = start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<")
        if not is_elsewhere and (is_meant or not is_markup):
            return
        asks_for_password = read_page(start, reply.url).asks_for_password
        if not (is_meant or asks_for_password) and self._has_listing():
            raise FileNotFoundError("it is a folder")
        if reply.was_redirected or asks_for_password:
            page = final._replace(query="").geturl()
            raise OSError(f"the server leads to the web page {page}; it may want a login")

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

    # Folders

    def _list(self) -> list[Entry[Remote]]:
        page = self._whole_listing()
        if not page.has_listing_title:
            template = (
                "the page at {folder} does not look like a server's own listing, so files that it "
                "does not link to are not seen"
            )
            warn(Note("page_as_listing", template, folder=str(self)))
        links = page.entries
        if all(name.endswith("/") for name in links):
            links = page.elsewhere | links
        links = {name: urls for name, urls in links.items() if name.rstrip("/") != FENCES}
        return [self._entry(name, urls) for name, urls in links.items() if f"{name}/" not in links]

    def _entry(self, name: str, urls: list[str]) -> Entry[Remote]:
        # A page may also link to views of a file, such as a.h5?preview.
        urls = [url for url in urls if "?" not in url][:1] or list(dict.fromkeys(urls))
        is_folder, name = name.endswith("/"), name.removesuffix("/")
        place = replace(self.child(name), link=self._with_own_query(urls[0]))
        if len(urls) > 1 and not is_folder:
            error = UnreadableError(
                f"cannot read {place}: its folder's page has {len(urls)} links of that name, which "
                "differ in their queries; give the URLs of those that you want"
            )
            return Entry(name, place, error=error)
        return Entry(name, place, is_folder=is_folder)

    def _with_own_query(self, url: str) -> str:
        """Add the fields of the user's query, which may be a token, to a link on that server."""
        if not self._client.is_home(url):
            return url
        head, _, query = url.partition("?")
        fields = [field for field in query.split("&") if field]
        names = {field.partition("=")[0] for field in fields}
        for own in self.origin.partition("?")[2].split("&"):
            if own and own.partition("=")[0] not in names:
                fields.append(own)
        return f"{head}?{'&'.join(fields)}" if fields else head

    def _has_listing(self) -> bool:
        try:
            self._first_page()
        except NotListableError:
            return False
        return True

    def _whole_listing(self) -> Page:
        """The first page, with the links of all later pages added."""
        whole = self._first_page()
        waiting, seen = list(whole.more_pages), set[str]()
        while waiting:
            if (url := waiting.pop()) in seen:
                continue
            seen.add(url)
            if len(seen) > _MOST_PAGES:
                raise OSError(f"its listing has over {_MOST_PAGES} pages")
            try:
                page = self._ask("list", partial(self._page_at, self._with_own_query(url)))
            except FileNotFoundError as error:
                raise OSError(f"a later page of its listing is not found: {error}") from error
            # Some servers offer a next page for ever.
            if page.entries.keys() - whole.entries or page.elsewhere.keys() - whole.elsewhere:
                waiting += page.more_pages
            whole.entries = page.entries | whole.entries
            whole.elsewhere = page.elsewhere | whole.elsewhere
        return whole

    def _first_page(self) -> Page:
        head, mark, query = self._target.partition("?")
        try:
            page = self._page_at(f"{head.rstrip('/')}/{mark}{query}")
        except (FileNotFoundError, StatusError) as error:
            if is_transient(error):
                raise
            if page_without_slash := self._page_without_slash():
                return page_without_slash
            raise NotListableError(f"cannot list {self}: {error}") from error
        if not (page.entries or page.elsewhere or page.has_listing_title):
            raise NotListableError(f"cannot list {self}: its page is no listing")
        return page

    def _page_without_slash(self) -> Page | None:
        """The listing of a server that knows a folder only by its name without a final slash."""
        head, mark, query = self._target.partition("?")
        try:
            page = self._page_at(head.rstrip("/") + mark + query, only_html=True)
        except (FileNotFoundError, StatusError) as error:
            if is_transient(error):
                raise
            return None
        return page if page.entries else None

    def _page_at(self, url: str, only_html: bool = False) -> Page:
        wants = _is_html if only_html else _may_be_a_page
        reply = self._client.send("GET", url, wants=wants)
        with reply.body:
            _require_success(reply)
            unpacked = with_file_as_body(reply, "")
            with unpacked.body:
                content = unpacked.first_bytes(_PAGE_BYTES + 1)
        if len(content) > _PAGE_BYTES:
            raise NotListableError(f"cannot list {self}: its page is too large to be a listing")
        page = read_page(content, reply.url)
        has_stated_end = "Content-Length" in reply.headers or "Transfer-Encoding" in reply.headers
        if page.is_unclosed and not has_stated_end:
            raise ConnectionError("its page ends early")
        asked, final = (urlsplit(address).path.rstrip("/") for address in (url, reply.url))
        may_be_login = asked != final and (page.has_form or _LOGIN_PATH.search(final))
        if (page.asks_for_password or may_be_login) and not page.has_listing_title:
            raise OSError("the server answers with a login page")
        for link in _NEXT_IN_HEADER.findall(reply.headers.get("Link", "")):
            page.more_pages.append(urljoin(reply.url, link))
        return page


def _require_success(reply: Reply) -> None:
    if reply.status in _ABSENT:
        raise FileNotFoundError(f"{reply.status} {reply.reason}")
    if reply.status not in (_OK, _FROM_A_PROXY, _PARTIAL):
        raise StatusError(reply.status, reply.reason, pause=asked_pause(reply.headers))


def _is_html(headers: Mapping[str, str]) -> bool:
    return headers.get("Content-Type", "").lower().startswith(("text/html", "application/xhtml"))


def _may_be_a_page(headers: Mapping[str, str]) -> bool:
    """Some servers ignore a final slash, and would send a whole recording."""
    length = headers.get("Content-Length", "")
    return _is_html(headers) or not length.isdecimal() or int(length) <= _PAGE_BYTES


def _time_in(reply: Reply) -> int | None:
    time = http_date(reply.headers.get("Last-Modified", ""))
    return None if time is None else nanoseconds(time)
