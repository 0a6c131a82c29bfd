"""What a web server's page says of the folder that it lists. No standard describes such pages."""

import re
from dataclasses import dataclass, field
from html.parser import HTMLParser
from urllib.parse import SplitResult, parse_qsl, unquote, urldefrag, urljoin, urlsplit

_LISTING_TITLE = re.compile(r"index of|directory listing", re.IGNORECASE)
_NEXT_PAGE_TEXT = re.compile(r"\W*(next|more|older)( page)?\W*|[>\u00bb\u203a]+", re.IGNORECASE)
_PAGE_FIELD = re.compile(r"p|pg|.*(page|offset|start|skip|marker|after|cursor|continuation).*")
_DEFAULT_PORTS = None, 80, 443


@dataclass
class Page:
    """The links of one page, as whole URLs."""

    # By name, the links to the folder's entries. The name of a folder ends with a slash.
    entries: dict[str, list[str]] = field(default_factory=dict)
    # The same for files that the page shows by name, and that are served from another place.
    elsewhere: dict[str, list[str]] = field(default_factory=dict)
    more_pages: list[str] = field(default_factory=list)
    has_listing_title: bool = False
    has_form: bool = False
    asks_for_password: bool = False
    # Whether it has <html>, and lacks </html>.
    is_unclosed: bool = False


@dataclass
class _Link:
    target: str
    is_next: bool
    text: str = ""


class _Parser(HTMLParser):
    def __init__(self, page: Page) -> None:
        super().__init__()
        self.page = page
        self.base = ""
        self.links: list[_Link] = []
        self._open_link: _Link | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        values = {name: value or "" for name, value in attrs}
        target = values.get("href", "").strip()
        is_next = "next" in values.get("rel", "").lower().split()
        if tag == "a" and target:
            self._open_link = _Link(target, is_next)
            self.links.append(self._open_link)
        elif tag == "link" and target and is_next:
            self.links.append(_Link(target, is_next))
        elif tag == "base":
            self.base = self.base or target
        elif tag == "html":
            self.page.is_unclosed = True
        elif tag == "form":
            self.page.has_form = True
        elif tag == "input" and values.get("type", "").lower() == "password":
            self.page.asks_for_password = True

    def handle_endtag(self, tag: str) -> None:
        if tag == "a":
            self._open_link = None
        elif tag == "html":
            self.page.is_unclosed = False

    def handle_data(self, data: str) -> None:
        if self._open_link:
            self._open_link.text += data


def read_page(content: bytes, url: str) -> Page:
    """Read the page that came from `url`, which is the last address of any redirects."""
    text = content.decode(errors="surrogateescape")
    page = Page(has_listing_title=bool(_LISTING_TITLE.search(text)))
    parser = _Parser(page)
    # HTMLParser fails on a marked section of a kind that it does not know.
    parser.feed(text.replace("<![", "<! ["))
    here = urlsplit(url)
    for link in parser.links:
        try:
            target = urlsplit(urldefrag(urljoin(urljoin(url, parser.base), link.target)).url)
            is_same_host = _host_of(target) == _host_of(here)
        except ValueError:
            continue  # it is no URL
        if target.scheme in ("http", "https"):
            if is_same_host:
                # Behind a proxy, a server that is reached by https may write http in its links.
                target = target._replace(scheme=here.scheme, netloc=here.netloc)
            _enter(page, link, target, here)
    return page


def _enter(page: Page, link: _Link, target: SplitResult, here: SplitResult) -> None:
    """Put a link among the page's entries or further pages, unless it is neither."""
    url, text = target.geturl(), link.text.strip()
    folder, names = _names_in(here.path), _names_in(target.path)
    is_inside = target.netloc == here.netloc and names[: len(folder)] == folder
    below = names[len(folder) :] if is_inside else []
    fields = parse_qsl(target.query, errors="surrogateescape")
    named_in_query = {value.rstrip("/").rpartition("/")[2] for _, value in fields}
    looks_like_a_name = "." in text or text.endswith("/")

    if link.is_next:
        page.more_pages.append(url)
    elif looks_like_a_name and text.rstrip("/") in named_in_query and below != [text.rstrip("/")]:
        _add(page.entries, text, url)  # as in download?file=a.h5
    elif is_inside and not below:
        turns_page = any(_PAGE_FIELD.fullmatch(name.lower()) for name, _ in fields)
        if fields and (turns_page or _NEXT_PAGE_TEXT.fullmatch(text)):
            page.more_pages.append(url)
    elif below and _NEXT_PAGE_TEXT.fullmatch(text) and text.rstrip("/") != below[-1]:
        page.more_pages.append(url)
    elif len(below) == 1:
        _add(page.entries, f"{below[0]}/" if target.path.endswith("/") else below[0], url)
    elif below:
        # A link to something deeper shows that there is a folder.
        parts = [part for part in target.path.split("/") if part][: len(folder) + 1]
        inner = target._replace(path=f"/{'/'.join(parts)}/", query="")
        _add(page.entries, f"{below[0]}/", inner.geturl())
    elif "." in text and names[-1:] == [text] and names != folder[: len(names)]:
        _add(page.elsewhere, text, url)


def _add(links: dict[str, list[str]], name: str, url: str) -> None:
    bare = name.removesuffix("/")
    if bare not in ("", ".", "..") and "/" not in bare and "\0" not in bare:
        links.setdefault(name, []).append(url)


def _names_in(path: str) -> list[str]:
    return [name for name in unquote(path, errors="surrogateescape").split("/") if name]


def _host_of(url: SplitResult) -> tuple[str | None, int | None]:
    return url.hostname, None if url.port in _DEFAULT_PORTS else url.port
