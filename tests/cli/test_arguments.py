"""What every command does with values that it cannot use, with secrets and with warnings."""

import json
import warnings

import pytest
from click.testing import CliRunner

import dascodecs
from dascodecs.cli import main
from dascodecs.errors import DascodecsWarning
from tests.jobs.helpers import recordings
from tests.storage.servers import web_server

SECRET = "opensesame"
NOWHERE = f"http://me:{SECRET}@127.0.0.1:1/a?sig={SECRET}"


def run(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["watch", "", "out"], "empty"),
        (["watch", ".", "out", "--settle", "nan"], "finite"),
        (["watch", ".", "out", "--poll", "inf"], "finite"),
        (["demo", "--keep", "a\0"], "NUL"),
        (["demo", "--keep", "~nosuchuser/a"], "no user"),
        (["synthesize", "x" * 300], "too long"),
        (["repack", "a", "b", "--scheduler", ""], "empty"),
        (["repack", "a", "b", "--workers", "1000000000"], "memory"),
        (["info", "a", "--attributes", "b", "--files"], "leave out"),
        (["info", "a", "--plot", "absent/a.png"], "no folder"),
        (["info", "a", "--plot", "memory://a.png"], "is a URL"),
        (["info", "memory://a", "--storage-option", "a=1", "--storage-option", "a=2"], "twice"),
    ],
)
def test_value_is_refused(tmp_path, words, cause):
    result = run(*words)
    assert result.exit_code and cause in result.stderr
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    "words",
    [
        [NOWHERE],
        ["verify", "a", NOWHERE],
        ["verify", "a", f"password={SECRET}"],
        ["verify", "a", "--storage-option", SECRET],
        ["verify", "a", "--workers", f"ftp://me:a '{SECRET}@127.0.0.1/a"],
        ["repack", NOWHERE],
        ["watch", NOWHERE, "out"],
    ],
)
def test_usage_error_holds_no_secret(words):
    result = run(*words)
    assert result.exit_code == 2 and SECRET not in result.output


def test_reports_and_stores_hold_no_secret(tmp_path):
    recordings(tmp_path / "raw", 1)
    with web_server(tmp_path) as web:
        raw, store = (
            web.url.replace("//", f"//me:{SECRET}@") + f"/{name}?sig={SECRET}"
            for name in ("raw/", "out")
        )
        for words in (
            ["repack", raw, "out"],
            ["repack", raw, "out", "--json"],
            ["verify", store],
            ["verify", store, "--sources", raw, "--json"],
            ["info", store, "--json"],
            ["cut", store, "cut.zarr", "--json"],
        ):
            result = run(*words)
            assert result.exit_code == 0 and SECRET not in result.output, result.output
        assert SECRET not in repr(dascodecs.repack(raw, "out"))
    for path in tmp_path.rglob("*"):
        content = path.read_bytes() if path.is_file() else b""
        if path.name == "manifest":
            content = bytes(dascodecs.decode(content))
        assert SECRET.encode() not in content


def test_scheduler_address_is_shown_without_its_password(tmp_path):
    recordings(tmp_path / "raw", 1)
    result = run("repack", "raw", "out", "--scheduler", f"me:{SECRET}@127.0.0.1:1")
    assert result.exit_code == 1 and SECRET not in result.output


@pytest.mark.filterwarnings("always")
def test_warning_is_a_plain_note(monkeypatch):
    def add_overview(store, **_):
        for _ in range(2):
            warnings.warn(f"{NOWHERE} is\nodd", stacklevel=1)
        return []

    monkeypatch.setattr("dascodecs.jobs.add_overview.add_overview", add_overview)
    result = run("overview", "a", "--json")
    assert result.stderr == "Note: http://***@127.0.0.1:1/a?sig=*** is odd\n"
    assert json.loads(result.stdout) == {"added": []}
    assert "only the last counts" in run("info", "a", "--group", "b", "--group", "c").stderr


def test_values_of_storage_options(monkeypatch):
    given = {}
    monkeypatch.setattr(
        "dascodecs.jobs.add_overview.add_overview",
        lambda store, storage_options, **_: given.update(storage_options) or [],
    )
    pairs = "anon=False", "password=1e5", "port=21", 'headers={"a": "b"}', "host=a=b"
    run("overview", "memory://a", *(f"--storage-option={pair}" for pair in pairs))
    expected = {"anon": False, "password": "1e5", "port": 21, "headers": {"a": "b"}, "host": "a=b"}
    assert given == expected


@pytest.mark.filterwarnings("always")
@pytest.mark.parametrize(
    "line",
    [
        "repack raw out --storage-option",
        "repack raw out --source-option",
        "verify out --storage-option",
        "verify out --source-option",
        "verify out --sources raw --storage-option",
        "restore out back --storage-option",
        "repair out --storage-option",
        "info out --storage-option",
        "cut out cut.zarr --storage-option",
        "overview out --storage-option",
        "watch raw out --once --settle 0 --storage-option",
    ],
)
def test_storage_option_without_a_url_is_named_once(tmp_path, line):
    recordings(tmp_path / "raw", 1)
    dascodecs.repack("raw", "out")
    result = run(*line.split(), "anon=true")
    assert result.exit_code == 0
    assert result.output.count(f"{line.split()[-1]} was not used") == 1


def test_warning_in_python_has_a_code(tmp_path):
    recordings(tmp_path / "raw", 1)
    dascodecs.repack("raw", "out")
    with pytest.warns(DascodecsWarning, match="storage_options was not used") as caught:
        dascodecs.open_archive("out", storage_options={"anon": True})
    assert (caught[0].message.note.code, caught[0].filename) == ("unused_option", __file__)
