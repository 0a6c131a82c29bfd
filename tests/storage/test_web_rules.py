"""Redirects, content codings, Retry-After and the pages of folders."""

import gzip
import zlib

import pytest

from dascodecs.errors import NotListableError, UnreadableError
from dascodecs.storage import locate
from tests.storage.servers import refusal, scripted_server

HTML = {"Content-Type": "text/html"}
LOGIN = 200, HTML, b'<html><form><input type="password"></form><a href="help">?</a></html>'
PACKED = gzip.compress(b"laser on")


def file(content=b"content", **headers):
    return 200, {name.replace("_", "-"): value for name, value in headers.items()}, content


def redirect(target, status=302):
    return status, {"Location": target}, b""


def page(*links, more=""):
    """A link is its target, or its target and its text."""
    pairs = [(link, link) if isinstance(link, str) else link for link in links]
    anchors = "".join(f'<a href="{target}">{text}</a>' for target, text in pairs)
    return 200, HTML, f"<title>Index of here</title>{more}{anchors}".encode()


def contents(url):
    listing = locate(url).listing()
    assert not listing.unlisted
    return {file.key: file.place.get("") for file in listing.files}


@pytest.fixture
def other():
    with scripted_server() as server:
        yield server


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_redirect_to_a_signed_url_that_allows_only_get(scripted, other, status):
    signed = "/blob%2F1?Signature=a%2Fb%3D%3d~&x=%7E"
    scripted.answers["/top/a"] = redirect("../moved/a", status)
    scripted.answers["/moved/a"] = redirect(other.url + signed, status)
    other.answers[signed] = file(Last_Modified="Tue Nov 14 22:13:21 2023")
    other.head = False
    top = locate(f"{scripted.url}/top")
    assert (top.get("a"), top.size("a")) == (b"content", 7)
    assert top.modified_ns("a") == 1_700_000_001 * 10**9


@pytest.mark.parametrize("in_session", [False, True])
def test_credentials_stay_with_their_server(scripted, other, in_session):
    scripted.answers = {"/a?token=t": redirect("/b"), "/b": redirect(f"{other.url}/c")}
    other.answers["/c"] = file()
    options = {"headers": {"X-Api-Key": "key"}, "cookies": {"session": "s"}}
    url = scripted.url.replace("//", "//me:p%40ss@") + "/a?token=t"
    assert locate(url, {"client_kwargs": options} if in_session else options).get("") == b"content"
    for request in scripted.requests:
        assert request.headers["Authorization"] == "Basic bWU6cEBzcw=="
        assert request.headers["X-Api-Key"] == "key"
    assert not {"Authorization", "X-Api-Key", "Cookie"} & set(other.requests[0].headers)


@pytest.mark.parametrize("target", ["/a", "ftp://127.0.0.1/a"])
def test_redirect_that_leads_nowhere(scripted, target):
    scripted.answers["/a"] = redirect(target)
    with pytest.raises(UnreadableError, match="redirects"):
        locate(scripted.url).get("a")


@pytest.mark.parametrize("name", ["a.h5", "notes.html"])
@pytest.mark.parametrize("login", [LOGIN, (200, {}, LOGIN[2]), (200, HTML, b"Please sign in")])
def test_login_page_is_not_the_file(scripted, name, login):
    scripted.answers = {f"/{name}": redirect("/login?next=x"), "/login?next=x": login}
    for read in locate(scripted.url).get, locate(scripted.url).size:
        with pytest.raises(UnreadableError, match="login"):
            read(name)


def test_login_page_without_a_redirect_or_for_a_folder(scripted):
    scripted.answers = {"/log.txt": LOGIN, "/top/": redirect("/login/"), "/login/": LOGIN}
    for read in lambda: locate(scripted.url).get("log.txt"), locate(f"{scripted.url}/top").listing:
        with pytest.raises(UnreadableError, match="login"):
            read()


def test_page_that_is_asked_for_may_be_redirected(scripted):
    scripted.answers = {"/a.html": redirect("/new/a.html"), "/new/a.html": (200, HTML, b"<html>")}
    assert locate(scripted.url).get("a.html") == b"<html>"


@pytest.mark.parametrize(
    ("name", "answer", "expected"),
    [
        ("log.txt.gz", file(PACKED, Content_Encoding="gzip"), PACKED),
        ("logs.TGZ", file(PACKED, Content_Encoding="x-gzip"), PACKED),
        ("log.gz.1", file(PACKED, Content_Encoding="gzip", Vary="Accept-Encoding"), PACKED),
        ("blob", file(PACKED, Content_Encoding="gzip", Content_Type="application/gzip"), PACKED),
        (
            "a.gz",
            file(gzip.compress(PACKED), Content_Encoding="gzip", Vary="Accept-Encoding"),
            PACKED,
        ),
        ("log.br", file(b"coded", Content_Encoding="br"), b"coded"),
        ("log.txt", file(PACKED, Content_Encoding="gzip"), b"laser on"),
        ("log.txt", file(zlib.compress(b"laser on"), Content_Encoding="deflate"), b"laser on"),
        ("log.txt", file(b"laser on", Content_Encoding="utf-8"), b"laser on"),
    ],
    ids=range(9),
)
def test_content_codings(scripted, name, answer, expected):
    scripted.answers[f"/{name}"] = answer
    top = locate(scripted.url)
    assert (top.get(name), top.size(name)) == (expected, len(expected))


@pytest.mark.parametrize(
    "answer",
    [
        file(b"short", Content_Length=9),
        file(PACKED[:-3], Content_Encoding="gzip"),
        file(zlib.compress(b"laser on")[:-3], Content_Encoding="deflate"),
        file(b"coded", Content_Encoding="br"),
        (206, {"Content-Range": "bytes 0-3/9"}, b"part"),
        (202, {}, b"it is being fetched from tape"),
    ],
)
def test_body_that_is_not_the_whole_file(scripted, answer):
    scripted.answers["/a"] = answer
    with pytest.raises(UnreadableError):
        locate(scripted.url).get("a")


@pytest.mark.parametrize("status", [429, 503])
@pytest.mark.parametrize("wait", ["40", "Tue, 14 Nov 2023 22:14:00 GMT"])
def test_retry_after_is_waited_out(scripted, pauses, status, wait):
    busy = status, {"Retry-After": wait, "Date": "Tue, 14 Nov 2023 22:13:20 GMT"}, b""
    scripted.answers["/a"] = [busy, busy, (500, {}, b""), file()]
    assert locate(scripted.url).get("a") == b"content"
    assert pauses == [40, 40, 0]


@pytest.mark.parametrize(("wait", "total"), [("86400", 0), ("100", 300), ("1", 30), ("soon", 0)])
def test_waiting_has_an_end(scripted, pauses, wait, total):
    scripted.answers["/a"] = 429, {"Retry-After": wait}, b""
    with pytest.raises(UnreadableError, match="429"):
        locate(scripted.url).get("a")
    assert sum(pauses) == total


@pytest.mark.parametrize(
    "fault",
    [
        refusal(400, "RequestTimeout"),
        refusal(400, "Throttling"),
        refusal(409, "OperationAborted"),
        (*refusal(503, "SlowDown"), {"Retry-After": "7"}),
    ],
)
def test_s3_errors_that_pass(s3, pauses, fault):
    faults = [fault]
    s3.fault = lambda request: faults.pop() if faults else None
    locate(s3.url, s3.options).put("a", [b"new"])
    assert s3.system.cat_file(f"{s3.url}/a") == b"new"
    assert pauses == [7 if fault[0] == 503 else 0]


def test_s3_needs_no_multiple_delete(s3):
    s3.fault = lambda request: (
        refusal(400, "MissingContentMD5") if "delete" in request.args else None
    )
    with locate(f"{s3.url}/top", s3.options).locked() as top:
        top.put("a", [b"old"])
        top.put("a", [b"new"])
    assert s3.system.find(s3.url) == [f"{s3.url[5:]}/top/a"]


def test_links_of_a_redirected_listing_start_from_its_last_url(scripted, other):
    scripted.answers["/latest/"] = redirect(f"{other.url}/2024/")
    other.answers = {
        "/2024/": page("../", "?C=N;O=D", "a", f"{other.url}/2024/b", "/2024/sub/"),
        "/2024/a": file(b"a"),
        "/2024/b": file(b"b"),
        "/2024/sub/": page("c"),
        "/2024/sub/c": file(b"c"),
    }
    assert contents(f"{scripted.url}/latest") == {"a": b"a", "b": b"b", "sub/c": b"c"}


@pytest.mark.parametrize("link", ["/top/sub/", "/top/sub"])
@pytest.mark.parametrize("served", [["/top/sub"], ["/top/sub", "/top/sub/"]])
def test_folder_that_is_served_without_a_redirect(scripted, link, served):
    scripted.answers = {"/top/": page(link), "/top/sub/a": file(b"a")}
    scripted.answers |= dict.fromkeys(served, page("/top/sub/a"))
    assert contents(f"{scripted.url}/top") == {"sub/a": b"a"}
    assert locate(f"{scripted.url}/top/sub").size("") is None


def test_links_with_queries(scripted):
    scripted.answers = {
        "/top/?t=1/": page("a?sig=x", "b", "b?preview", ("get?file=c.h5", "c.h5")),
        "/top/a?sig=x&t=1/": file(b"a"),
        "/top/b?t=1/": file(b"b"),
        "/top/get?file=c.h5&t=1/": file(b"c"),
    }
    assert contents(f"{scripted.url}/top?t=1/") == {"a": b"a", "b": b"b", "c.h5": b"c"}
    scripted.answers["/top/"] = page(("get?id=1", "first"), ("get?id=2", "second"))
    assert list(locate(f"{scripted.url}/top").listing().unlisted) == ["get"]


def test_files_that_are_served_from_elsewhere(scripted, other):
    scripted.answers["/top/"] = page(
        (f"{other.url}/x/a.h5", "a.h5"), (f"{other.url}/y.html", "Help")
    )
    other.answers["/x/a.h5"] = file()
    assert contents(f"{scripted.url}/top") == {"a.h5": b"content"}


@pytest.mark.parametrize(
    "first",
    [
        page("a", ("?page=2", "2")),
        page("a", more='<link rel="next" href="?page=2">'),
        (200, HTML | {"Link": '<?page=2>; rel="next"'}, page("a")[2]),
    ],
)
def test_listing_of_several_pages(scripted, first):
    scripted.answers = {f"/top/{name}": file() for name in "abc"} | {
        "/top/": first,
        "/top/?page=2": page("b", ("?x=3", "Next page")),
        "/top/?x=3": page("c", ("?page=2", "2")),
    }
    assert list(contents(f"{scripted.url}/top")) == ["a", "b", "c"]
    del scripted.answers["/top/?x=3"]
    with pytest.raises(UnreadableError, match="later page"):
        contents(f"{scripted.url}/top")


def test_listing_that_ends_early_or_is_none(scripted):
    scripted.answers["/cut/"] = 200, HTML | {"Content-Length": None}, b"<html>" + page("a")[2]
    scripted.answers["/app/"] = 200, HTML, b"<script src='list.js'></script>"
    with pytest.raises(UnreadableError, match="ends early"):
        locate(f"{scripted.url}/cut").listing()
    with pytest.raises(NotListableError):
        locate(f"{scripted.url}/app").listing()
