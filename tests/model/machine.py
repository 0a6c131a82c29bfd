"""Drawing the steps of a life from a seed."""

import logging
import os
import sys
import tempfile
import traceback
import warnings
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from random import Random
from unittest import mock

import dascodecs
from tests.model import commands, events, files
from tests.model.life import Life

FORMATS = {
    files.PRODML: 2,
    files.PRODML_GZIP: 1,
    files.FEBUS: 2,
    files.FEBUS_GZIP: 2,
    files.TDMS: 4,
    files.NPY: 2,
    files.STREAM: 1,
}
LAYOUTS = [
    {"shards": (16, 8)},
    {"shards": (32, 4)},
    {"zarr_format": 2},
    {"shards": (16, 8), "files_per_store": 2},
    {"shards": (16, 8), "files_per_store": 1},
    {"shards": (16, 8), "split": True},
]
# So small that a few files of a few rows have several pages, and several blocks of time.
SIZES = {"TIME_CHUNK": 16, "_TIME_CHUNKS_PER_BLOCK": 1, "PAGE_FILES": 3, "PAGE_MEMBERS": 2}
_SEQUEL_CHANCE = 0.75


def _plant(life):
    """A user's things are at once put in the way of a command, most often an overwrite."""
    for _ in range(life.random.choice([1, 2, 3])):
        events.plant(life)
    if life.form is files.STREAM:
        life.random.choice([commands.stream, _damage])(life)
    else:
        life.random.choice([*[commands.overwrite] * 4, commands.repack, _damage])(life)


def _after_harm(life):
    commands.check(life)
    writer = commands.repack if life.form.suffix else commands.stream
    life.sequels = [commands.repair, commands.repair, writer]


def _damage(life):
    events.damage(life)
    _after_harm(life)


def _half_a_copy(life):
    events.go_on_with_half_a_copy(life)
    _after_harm(life)


def _disturb_the_folder(life):
    events.disturb_the_folder(life)
    _after_harm(life)
    if any(life.away.iterdir()):
        life.sequels = [_bring_stores_back, _work_without_a_store, _work_without_a_store]


def _work_without_a_store(life):
    life.random.choice([commands.repack, commands.repack, commands.repair])(life)
    life.sequels = [_bring_stores_back]


def _bring_stores_back(life):
    events.bring_stores_back(life)
    _after_harm(life)


# Each rule, and how often it is drawn.
RULES = {_plant: 4, _damage: 3, _half_a_copy: 1, events.back_up: 1.5, commands.repair: 0.5}
FILE_RULES = {
    commands.repack: 4,
    commands.stop_and_resume_with_other_files: 1,
    commands.watch: 2,
    commands.overwrite: 0.5,
    commands.restore: 0.7,
    events.add_a_source: 0.7,
    events.lose_a_source: 1.5,
}
FOLDER_RULES = {_disturb_the_folder: 4}
STREAM_RULES = {commands.stream: 7}


@dataclass(frozen=True)
class Failure:
    """A life that broke a promise. Failures of one kind have the same `headline`."""

    seed: int
    headline: str
    story: str


def live(seed, tally):
    """Run the life of a seed, inside `small_world`. Returns a Failure, or None."""
    random = Random(seed)
    form = _draw(random, FORMATS)
    with tempfile.TemporaryDirectory() as name:
        top = Path(name).resolve()
        life = Life(top, random, form, _draw_layout(random, form), tally)
        try:
            _take_steps(life)
        except Exception as error:
            lines = [f"seed {seed}: {form.name}, gzip={form.is_gzip}, {life.layout}", *life.steps]
            if isinstance(error, AssertionError) and str(error):
                headline = str(error).partition(": ")[0]
                lines.append(f"FAILED: {error}")
            else:
                headline = f"{type(error).__name__} escapes"
                lines.append("".join(traceback.format_exception(error, limit=-5)))
            return Failure(seed, headline, "\n  ".join(lines).replace(f"{top}/", ""))
    return None


def _draw(random, weights):
    return random.choices(list(weights), list(weights.values()))[0]


def _draw_layout(random, form):
    layout = {"chunks": (8, 4), "codec": "ZigZagPFor"}
    if form is files.STREAM:
        return layout | {"zarr_format": random.choice([2, 3]), "buffer_bytes": 4096}
    if form.clock == "user":
        layout |= {"sample_rate": files.RATE, "start_time": "2024-05-01T12:00"}
    return layout | random.choice(LAYOUTS)


def _begin_with_files(life):
    if life.random.random() < 0.15:
        commands.stop_and_resume_with_other_files(life)
        return
    for _ in range(life.random.choice([1, 2, 3, 3])):
        events.change_a_source(life)
    commands.repack(life, new_sources=False)


def _take_steps(life):
    random = life.random
    life.tally[f"lives of {life.form.name}"] += 1
    if life.form is files.STREAM:
        rules = RULES | STREAM_RULES
        commands.stream(life)
    else:
        rules = RULES | FILE_RULES | (FOLDER_RULES if life.is_folder else {})
        _begin_with_files(life)
    for _ in range(random.randint(3, 6)):
        sequels, life.sequels = life.sequels, []
        if sequels and random.random() < _SEQUEL_CHANCE:
            random.choice(sequels)(life)
        else:
            _draw(random, rules)(life)


@contextmanager
def small_world():
    """One core, no real fsync, and small pages and blocks.

    Modules that are first imported inside keep the small sizes, so use a process of its own.
    """
    for name in dascodecs.__all__:
        getattr(dascodecs, name)
    modules = [module for name, module in sys.modules.items() if name.startswith("dascodecs.")]
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name, size in SIZES.items():
            owners = [module for module in modules if name in vars(module)]
            assert owners, f"no module has {name}"
            for module in owners:
                stack.enter_context(mock.patch.object(module, name, size))
        stack.enter_context(mock.patch.object(os, "fsync", lambda descriptor: None))
        stack.enter_context(mock.patch.object(os, "sched_getaffinity", lambda process: {0}))
        logging.disable(logging.ERROR)
        stack.callback(logging.disable, logging.NOTSET)
        if os.access("/dev/shm", os.W_OK):
            stack.enter_context(mock.patch.object(tempfile, "tempdir", "/dev/shm"))
        yield
