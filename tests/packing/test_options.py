"""No option is ignored in silence, and refusals name those of the interface in use."""

import logging

import pytest

import dascodecs
from tests.jobs.helpers import command, recording, recordings, write


@pytest.mark.parametrize("way", [[], ["--quiet"], ["--dry-run"]])
@pytest.mark.parametrize(
    "words",
    [
        ["--sample-rate", 100],
        ["--start-time", "2024-05-01", "--sample-rate", 100],
        ["--scratch", "."],
        ["--source-option", "anon=true"],
        ["--storage-option", "anon=true"],
        ["--time-axis", 1],
    ],
)
def test_an_option_without_effect_is_named(raw, out, words, way):
    recordings(raw, 2)
    said = command("repack", raw, out, *words, *way)
    assert any(f"{words[0]} " in line and "not" in line for line in said.splitlines())


def test_watch_says_so_once(raw, out, caplog):
    recordings(raw, 2)
    caplog.set_level(logging.WARNING, "dascodecs")
    dascodecs.watch(raw, out, once=True, settle=0, poll=0, sample_rate=100)
    assert caplog.text.count("sample_rate was not used") == 1


@pytest.mark.parametrize(
    "options",
    [{"any_order": True}, {"plain": True}, {"scratch": "."}, {"source_options": {"a": 1}}],
)
def test_hdf5_copies_refuse_the_options_of_stores(raw, out, options):
    recordings(raw, 1)
    with pytest.raises(dascodecs.OptionError, match=next(iter(options))):
        dascodecs.repack(raw, out, to="hdf5", **options)


@pytest.mark.parametrize("seconds", [-1, float("nan"), float("inf"), "1", None])
@pytest.mark.parametrize("name", ["poll", "settle"])
def test_watch_refuses_what_is_no_length_of_time(tmp_path, out, name, seconds):
    with pytest.raises(dascodecs.OptionError, match=name):
        dascodecs.watch(tmp_path, out, once=True, **{name: seconds})


def test_all_refusals_come_together_in_the_words_of_the_interface(raw, out):
    recording(raw / "b.h5", 5)
    dascodecs.repack(raw, out)
    recording(raw / "a.h5", 0), write(raw / "c.h5", b"damaged")
    said = command("repack", raw, out, code=1)
    for text in "a.h5: comes before b.h5", "c.h5: ", "--skip-bad", "--any-order", "--all ":
        assert text in said
    with pytest.raises(dascodecs.SourceError, match=r"(?s)skip_bad=True.*any_order=True") as error:
        dascodecs.repack(raw, out)
    assert " --" not in str(error.value)
