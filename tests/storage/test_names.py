"""Names and options that cannot be used are refused, and no secret in one is ever shown."""

import pickle
import traceback
from pathlib import Path

import pytest

from dascodecs.errors import DascodecsError, OptionError, StoreError, UnreadableError
from dascodecs.notes import Note
from dascodecs.redaction import printable, without_secrets
from dascodecs.storage import local_path, locate

SECRET = "opensesame"
URLS = {
    f"http://me:{SECRET}@127.0.0.1:1/a?sig={SECRET}&file=b": "http://***@127.0.0.1:1/a?sig=***&file=b",
    f"https://{SECRET}@127.0.0.1/a?{SECRET}==": "https://***@127.0.0.1/a?***",
    f"ftp://me:p@{SECRET}@127.0.0.1/a@b": "ftp://***@127.0.0.1/a@b",
    "sftp://me@127.0.0.1/a": "sftp://me@127.0.0.1/a",
    f"simplecache::ftp://me:{SECRET}@127.0.0.1/a": "simplecache::ftp://***@127.0.0.1/a",
    f"zip://a::http://me:{SECRET}@127.0.0.1/a.zip?t={SECRET}": "zip://a::http://***@127.0.0.1/a.zip?t=***",
    "memory://shot?/a@b": "memory://shot?/a@b",
}  # fmt: skip


@pytest.mark.parametrize(("url", "shown"), URLS.items())
def test_location_is_shown_without_its_secrets(url, shown):
    place = pickle.loads(pickle.dumps(locate(url, {"password": SECRET})))
    assert str(place) == f"{place.name}" == printable(shown) == shown
    assert place.address == place.name == locate(place.name).address == url
    assert SECRET not in f"{place!r} {place.name!r} {place.child('x')} {place.parent}"
    sentence = "cannot read {0}: see '{0}', or ({0})."
    assert without_secrets(sentence.format(url)) == sentence.format(shown)
    assert str(StoreError(f"{url}: no")) == str(Note("x", "{url}: no", url=url)) == f"{shown}: no"


def told_of(call, kind=DascodecsError):
    with pytest.raises(kind) as caught:
        call()
    return "".join(traceback.format_exception(caught.value))


def test_words_of_a_library_hold_no_secret(ftp, scripted):
    ftp.password = "another"
    scripted.answers[f"/a?sig={SECRET}"] = 200, {"Content-Length": "many"}, b""
    for place in (
        locate(ftp.url.replace("//", f"//me:{SECRET}@")),
        locate(ftp.url, {"username": "me", "password": SECRET}),
        locate(f"{scripted.url}?sig={SECRET}"),
    ):
        assert SECRET not in told_of(lambda place=place: place.get("a"), UnreadableError)


@pytest.mark.parametrize(
    "name",
    [
        "",
        "file://",
        "zip://a::",
        "a\0b",
        "\ud800",
        "x" * 300,
        "loop/a",
        "~nosuchuser/a",
        "://127.0.0.1",
        "http://127.0.0.1:port/a",
        "http://127.0.0.1:99999/a",
        "http://[127.0.0.1/a",
        "http://127.0.0.1/a#1",
        f"ftp://me:a/{SECRET}@127.0.0.1/a",
        f"http://me:a#{SECRET} b@127.0.0.1/a",
        f"s3://key:{SECRET}@127.0.0.1/a",
        Path(f"http://me:{SECRET}@127.0.0.1/a"),
    ],
    ids=range(17),
)
def test_name_that_cannot_be_used(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    Path("loop").symlink_to("loop")
    assert SECRET not in told_of(lambda: locate(name), StoreError)
    assert SECRET not in told_of(lambda: local_path(name, "folder"), StoreError)


def test_odd_names_that_are_there(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "~nosuchuser", "s3:":
        Path(name).mkdir()
        assert locate(f"{name}/a") == locate(f"file://localhost{tmp_path}/{name}/a")


def test_options_that_would_be_ignored():
    with pytest.raises(OptionError, match="colour"):
        locate("memory://a", {"colour": 1}).get("b")
    with pytest.raises(OptionError, match="dictionary"):
        locate("memory://a", "anon=true")


@pytest.mark.parametrize("options", [{"colour": 1}, {"timeout": "long"}, {"headers": 1}])
def test_options_that_a_library_cannot_use(scripted, options):
    with pytest.raises(UnreadableError, match=f"storage options: {next(iter(options))}"):
        locate(scripted.url, options).get("a")
