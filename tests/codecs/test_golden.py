"""Frames that were written once must decode for ever, and the documents must be enough to do it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dascodecs
from dascodecs.codecs.frames import Method
from tests import reference
from tests.codecs.kinds import EVERY_KIND
from tests.common import VARIANTS, assert_same, codec_name, reseal
from tests.golden import assembled, assembled_fast, assembled_gains, encoded, make_frames, manifest

RECORDED = manifest.read()


def golden(name):
    return (manifest.FRAMES / name).read_bytes()


def test_every_case_has_its_frame_and_its_record():
    modules = encoded, assembled, assembled_fast, assembled_gains
    cases = [case[0] for module in modules for case in module.cases()]
    assert sorted(map(make_frames.file_name, cases)) == sorted(RECORDED)
    assert {path.name for path in manifest.FRAMES.glob("*.frame")} == set(RECORDED)


def test_every_method_has_a_frame():
    assert {golden(name)[5] for name in RECORDED} == set(Method)


@pytest.mark.parametrize("name", RECORDED)
def test_decoder(name, simd):
    assert manifest.describe(dascodecs.decode(golden(name))) == RECORDED[name]


@pytest.mark.parametrize("name", RECORDED)
def test_reference_decoder(name):
    assert manifest.describe(reference.decode(golden(name))) == RECORDED[name]


@pytest.mark.parametrize("seed, kind", list(enumerate(EVERY_KIND)))
def test_reference_decodes_what_is_encoded_today(seed, kind):
    # A part of each array, since the reference decoder is slow.
    rng, x = np.random.default_rng(seed), EVERY_KIND[kind]
    lengths = np.minimum(x.shape, {1: [4000], 2: [110, 40], 3: [6, 25, 25]}[x.ndim])
    starts = rng.integers(0, x.shape - lengths + 1)
    x = x[tuple(map(slice, starts, starts + lengths))].copy("K")
    for codec in (dascodecs.LPCEntropy(), dascodecs.FastLPC(), VARIANTS[seed % len(VARIANTS)]):
        decoded = reference.decode(codec.encode(x))
        assert_same(decoded, x)
        assert decoded.flags.c_contiguous == x.flags.c_contiguous, codec_name(codec)


def test_reference_refuses_damage():
    frame = golden("v1-entropy-level-2.frame")
    for rule, damaged in [
        ("checksum", frame[:50] + bytes([frame[50] ^ 1]) + frame[51:]),
        ("length", frame[:-1]),
        ("inside a field", reseal(frame[:-1])),
        ("left over", reseal(frame + b"\0")),
    ]:
        with pytest.raises(reference.Refused, match=rule):
            reference.decode(damaged)


def test_reference_does_not_import_the_package():
    code = "import sys, tests.reference; sys.exit('dascodecs' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2]).returncode == 0
    )


def test_a_frame_is_never_replaced(tmp_path):
    x, codec = np.arange(100), dascodecs.ZigZagPFor()
    make_frames.add(tmp_path, "a.frame", codec.encode(x), x)
    with pytest.raises(FileExistsError):
        make_frames.add(tmp_path, "a.frame", codec.encode(-x), -x)
    assert (tmp_path / "a.frame").read_bytes() == codec.encode(x)
    (tmp_path / "a.frame").unlink()
    with pytest.raises(FileExistsError):
        make_frames.add(tmp_path, "a.frame", codec.encode(-x), -x)
