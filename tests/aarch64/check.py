"""Frames cross between aarch64 and this machine, in both directions."""

import hashlib
import runpy
import struct
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import dascodecs
from dascodecs.codecs import arrays, compressors
from dascodecs.codecs.dtypes import dtype_from_text
from dascodecs.codecs.frames import Method
from dascodecs.core import native
from tests.codecs.kinds import EVERY_KIND
from tests.codecs.noise_kinds import RECORDINGS
from tests.common import VARIANTS, codec_name, corpus_arrays, signal
from tests.golden import manifest

RECORDED = manifest.read()
ENCODE = native.encode
TREES = [
    dascodecs.LPCEntropy(),
    dascodecs.FastLPC(),
]  # these treat each kind of data in its own way


def build(folder):
    """Compile with the extension's own flags. Linking statically shows that no Python is left."""
    extension, source = runpy.run_path("setup.py")["native"], folder / "recode.c"
    cython = [
        sys.executable,
        "-m",
        "cython",
        "-3",
        "-X",
        "cdivision=True",
        "-I.",
        "-Idascodecs/core",
    ]
    subprocess.run([*cython, Path(__file__).with_name("recode.pyx"), "-o", source], check=True)
    folders = [*extension.include_dirs, sysconfig.get_path("include")]
    command = ["aarch64-linux-gnu-gcc", *extension.extra_compile_args, *(f"-I{f}" for f in folders)]
    command += [source, *extension.sources[1:], "-static", "-Wl,--gc-sections", "-lm"]
    subprocess.run([*command, "-o", folder / "recode"], check=True)
    return folder / "recode"


@pytest.fixture(scope="module")
def recode(tmp_path_factory):
    """A function that has aarch64 decode a frame, and encode the result."""
    command = ["qemu-aarch64", build(tmp_path_factory.mktemp("aarch64"))]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as program:

        def send(data):
            program.stdin.write(struct.pack("<I", len(data)) + data)
            program.stdin.flush()

        def call(frame, wishes=(Method.RAW, 0), compress=None):
            send(struct.pack("<32i", *wishes, *[0] * (32 - len(wishes))))
            send(frame)
            said = {}
            while b"E" not in said:
                letter, size = struct.unpack("<cI", program.stdout.read(5))
                said[letter] = program.stdout.read(size)
                if letter == b"c":
                    send(bytes(compress(said[letter])))
                elif letter == b"d":
                    name, size = struct.unpack("<II", said[b"w"])
                    out = bytearray(size)
                    compressors.decompress(name, memoryview(said[letter]), memoryview(out))
                    send(out)
            return said[b"D"], said[b"E"]

        yield call


def encode_there(recode, monkeypatch, codec, x):
    def encode(layout, data, method, options, compress=None):
        _, kind = arrays._words(dtype_from_text(layout.dtype))
        return recode(ENCODE(layout, data, Method.RAW, ()), (method, kind, *options), compress)[1]

    with monkeypatch.context() as patch:
        patch.setattr(native, "encode", encode)
        return codec.encode(x)


@pytest.mark.parametrize("name", RECORDED)
def test_it_decodes_the_golden_frames(name, recode):
    decoded, _ = recode((manifest.FRAMES / name).read_bytes())
    assert hashlib.sha256(decoded).hexdigest() == RECORDED[name]["sha256"]


@pytest.mark.parametrize("codec", [*VARIANTS, dascodecs.BoundedError(0.5)], ids=codec_name)
def test_its_frames_decode_here(codec, recode, monkeypatch):
    numbers = [signal((90, 70), dtype) for dtype in ("u1", "i2", ">i4", "i8", "f2", "f4", "f8")]
    for x in [*numbers, *(EVERY_KIND.values() if codec in TREES else ())]:
        frame = encode_there(recode, monkeypatch, codec, x)
        assert codec.reproduces(x, dascodecs.decode(frame))
        assert frame == codec.encode(x)


@pytest.mark.parametrize("name", RECORDINGS)
def test_it_rounds_under_the_noise_alike(name, recode, monkeypatch):
    codec, x = dascodecs.NoiseBounded(20), RECORDINGS[name]
    assert encode_there(recode, monkeypatch, codec, x) == codec.encode(x)


@pytest.mark.parametrize("codec", [dascodecs.ZigZagPFor(), *TREES], ids=codec_name)
def test_real_recordings(codec, recode, monkeypatch, corpus):
    for x, _ in corpus_arrays(corpus):
        frame = encode_there(recode, monkeypatch, codec, x)
        assert codec.reproduces(x, dascodecs.decode(frame))
        assert frame == codec.encode(x)
        assert recode(frame)[0] == x.tobytes("A")
