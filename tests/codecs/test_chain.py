import contextlib
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dascodecs
from dascodecs.core import native
from tests.codecs.chain_model import COMPONENTS, REDUCERS, coded_block, head
from tests.common import build_frame, noise, payload_of, reseal, round_trip, signal, varint

WORDS = ["u1", "u2", "u4", "u8"]
PUBLISHED = [
    "DIM3 LVs | DIM2 RLE LZa3",
    "| DIM12 LZa5 BIT DIM8 LZa3",
    "DIM3 BIT RLE RLE | LZc5",
    "RLE | ROT3 BIT ZE LZc4",
    "DIM3 LVs BIT RLE | LZa4",
    "NUL NUL NUL | BIT ZE",
]


def patchy(count, dtype, seed=0):
    """Zeros, runs, repeated phrases and noise: something for every reducer."""
    rng = np.random.default_rng(seed)
    fresh, x = noise(count + 99, dtype, seed).tolist(), []
    while len(x) < count:
        n, start = int(rng.integers(1, 40)), int(rng.integers(len(x) + 1))
        new = fresh[len(x) : len(x) + n // 3 + 1]
        x += [[0] * n, new[:1] * n, x[start : start + n], new, [v % 3 for v in new]][n % 5]
    return np.array(x[:count], dtype)


def assert_as_documented(spec, x):
    """Returns whether the chain was applied, rather than the array stored raw."""
    frame = round_trip(dascodecs.Chain(spec), x)
    expected = head(spec) + coded_block(spec, x.tobytes(), x.itemsize)
    applied = len(expected) < x.nbytes
    assert payload_of(frame, x) == (expected if applied else x.tobytes())
    return applied


@st.composite
def specs(draw):
    words = draw(st.lists(st.sampled_from(COMPONENTS), max_size=6))
    words.append(draw(st.sampled_from(REDUCERS)))
    words.insert(draw(st.integers(0, len(words))), "|")
    return " ".join(words)


@pytest.mark.parametrize("component", COMPONENTS)
def test_each_component_alone(component, simd):
    # A chain must end in a reducer; ZE after the cut shows every byte that it is given.
    tail = "" if component in REDUCERS else " ZE"
    for dtype in WORDS:
        x = np.concatenate([patchy(450, dtype), np.zeros(300, dtype), patchy(83, dtype, 1)])
        assert assert_as_documented(f"{component} |{tail}", x)
    assert assert_as_documented(f"| {component}{tail}", x[300:])


@pytest.mark.parametrize("component", COMPONENTS)
def test_each_component_at_every_length(component):
    for dtype in WORDS:
        x = patchy(140, dtype)
        for spec in f"{component} | ZE", f"| {component} ZE":
            codec = dascodecs.Chain(spec)
            for n in range(1, 140, 1 if dtype == "u1" else 3):
                # A short last block is coded, where so short an array would be stored raw.
                padded = np.concatenate([np.zeros(200, dtype), x[:n]])
                for part in x[:n], padded:
                    assert dascodecs.decode(codec.encode(part)).tobytes() == part.tobytes()


def test_the_papers_example_of_dim():
    x = np.array([1, 5, 2, 6, 3] + [0] * 95, "u1")
    assert payload_of(dascodecs.Chain("DIM2 | ZE").encode(x), x).endswith(bytes([1, 2, 3, 5, 6]))


@pytest.mark.parametrize("spec", PUBLISHED)
def test_published_chains(spec, simd):
    assert dascodecs.Chain(spec).spec == spec
    for dtype in WORDS:
        assert assert_as_documented(spec, np.repeat(patchy(300, dtype), 9) // 16)
        round_trip(dascodecs.Chain(spec), signal((30000, 3), dtype))


@settings(max_examples=150)
@given(spec=specs(), dtype=st.sampled_from(WORDS), count=st.integers(1, 500), seed=st.integers(0))
def test_random_chains(spec, dtype, count, seed):
    assert_as_documented(spec, patchy(count, dtype, seed))


@pytest.mark.parametrize("reducer", ["RLE", "LZa1", "LZc7"])
def test_runs_longer_than_a_count_can_say(reducer):
    for dtype, count in ("u1", 1000), ("u2", 30000):
        assert assert_as_documented(f"{reducer} |", np.full(count, 7, dtype))


@pytest.mark.parametrize("spec", ["| LZa2", "| LZc3"])
def test_lz_starts_afresh_in_a_long_block(spec):
    x = np.tile(patchy(40000, "u1"), 2).reshape(200, 400)
    expected = head(spec, 256 * 400) + coded_block(spec, x.tobytes(), 1)
    assert payload_of(round_trip(dascodecs.Chain(spec), x), x) == expected


def test_only_the_blocks_that_do_not_shrink_are_raw():
    x = np.concatenate([np.zeros(65536, "u1"), noise(65536, "u1"), np.zeros(9, "u1")])
    blocks = [coded_block("| ZE", part.tobytes(), 1) for part in np.split(x, [65536, 131072])]
    assert [block[0] == 0 for block in blocks] == [False, True, False]
    assert payload_of(round_trip(dascodecs.Chain("| ZE"), x), x) == head("| ZE") + b"".join(blocks)


def test_a_block_that_swells_past_the_limit_is_raw():
    spec = "| " + "ZE " * 15 + "LZa1"
    x = np.concatenate([noise(65536, "u1"), np.zeros(65536, "u1")])
    assert payload_of(round_trip(dascodecs.Chain(spec), x), x).startswith(head(spec) + b"\0")


def test_dim_takes_any_number():
    x = patchy(5000, "u2")
    plain = round_trip(dascodecs.Chain("| ZE"), x)
    for n in 5000, 2**22, 2**64:
        codec = dascodecs.Chain(f"DIM{n} | ZE")
        assert codec.spec == f"DIM{n} | ZE"
        assert round_trip(codec, x)[-1000:-4] == plain[-1000:-4]


def test_any_chain_decodes_any_other():
    x = patchy(3000, "u4")
    assert (
        dascodecs.Chain("| RLE").decode(dascodecs.Chain(PUBLISHED[1]).encode(x)).tobytes()
        == x.tobytes()
    )


@pytest.mark.parametrize(
    "typed", ["dim3 lvs|rle", "  DIM3\tLVS |\r\nRLE\r\n", "\ufeffDIM03\xa0LVs \u200b| Rle"]
)
def test_case_and_spacing_are_free(typed):
    assert dascodecs.Chain(typed) == dascodecs.Chain("DIM3 LVs | RLE")


@pytest.mark.parametrize(
    ("spec", "problem"),
    [
        ("DIM3 [LVz] | RLE", "not a component"),
        ("[DIM3,] LVs | RLE", "spaces between"),
        ("| [LZd3]", "not a component"),
        ("[CUT] RLE", "not a component"),
        ("[DIM-3] | RLE", "not a component"),
        ("[DIM\u0663] | RLE", "not a component"),
        ("[DIM] 3 | RLE", "number of streams"),
        ("[DIM0] | RLE", "number of streams"),
        ("ROT1 [ROT8] | RLE", "from 1 to 7"),
        ("| [LZa]", "from 1 to 7"),
        ("| RLE [RLE2]", "takes no number"),
        ("BIT | LVs [|] ZE", "second cut"),
        ("BIT [ZE]", "no cut"),
        ("ZE [BIT] |", "not a reducer"),
        ("| " + "ZE " * 16 + "[RLE]", "limit of 16"),
    ],
)
def test_a_bad_spec_points_at_its_word(spec, problem):
    before, word, after = spec.replace("]", "[").split("[")
    with pytest.raises(dascodecs.SpecError, match=problem) as caught:
        dascodecs.Chain(before + word + after)
    message, line, pointer = str(pickle.loads(pickle.dumps(caught.value))).splitlines()
    assert message.startswith(repr(word))
    assert line.strip() == before + word + after
    assert pointer == " " * (4 + len(before)) + "^" * len(word)


@pytest.mark.parametrize("spec", ["", " | ", None, b"| ZE", "DIM" + "9" * 9999 + " | ZE"], ids=type)
def test_what_is_no_chain_at_all(spec):
    with pytest.raises(ValueError, match=r"chain|component") as caught:
        dascodecs.Chain(spec)
    assert len(str(caught.value)) < 500


def block(*data):
    return varint(len(data)) + bytes(data)


def test_frames_built_from_the_document():
    for spec, data, expected in [
        ("| ZE", block(0b1001, 7, 8), [7, 0, 0, 8]),
        ("| RLE", block(0x21, 7, 8), [7, 7, 7, 8]),
        ("| LZa1", block(7, 7, 7, 1), [7, 7, 7, 7]),
        ("| LZa1", b"\0abcd", list(b"abcd")),
    ]:
        assert dascodecs.decode(build_frame(8, "|u1", (4,), head(spec) + data)).tolist() == expected


@pytest.mark.parametrize(
    "payload",
    [
        head("ZE") + block(0),
        head("| | ZE") + block(0),
        head("| ZE BIT") + block(0),
        head("| ROT8 ZE") + block(0),
        head("| DIM0 ZE") + block(0),
        head(f"| DIM{2**22 + 1} ZE") + block(0),
        head(f"| DIM{2**28 + 2} ZE") + block(0),
        head("| ZE1") + block(0),
        b"\x0e" + head("| ZE") + block(0),
        head("| " + "NUL " * 16 + "ZE") + block(0),
        head("| ZE", 4095) + block(0),
        head("| ZE", 2**20 + 1) + block(0),
        head("| ZE") + block(0b10000),
        head("| ZE") + block(0b11, 7),
        head("| ZE") + block(0b1, 7, 8),
        head("| RLE") + block(0x40, 7),
        head("| RLE") + block(0x20, 7),
        head("| RLE") + block(0x12, 7, 8),
        head("| RLE") + block(0x30, 7, 0),
        head("| LZa1") + block(7, 7, 7, 2),
        head("| LZa1") + block(7, 7, 7),
        head("| LZa1") + block(1, 2, 3, 4, 5),
        head("| ZE RLE") + varint(2**40) + block(0, 0),
        head("| ZE RLE") + b"\1\0",
        head("| ZE") + b"\0abc",
    ],
    ids=bytes.hex,
)
def test_malformed_payloads(payload):
    with pytest.raises(dascodecs.CorruptFrameError, match="payload"):
        dascodecs.decode(build_frame(8, "|u1", (4,), payload))


def test_lengths_and_blocks_must_be_whole_words():
    good = head("ZE |") + block(0, 0)
    assert dascodecs.decode(build_frame(8, "<u2", (4,), good)).tolist() == [0] * 4
    for payload in head("ZE |") + block(0, 0, 0), head("ZE |", 4097) + block(0, 0):
        with pytest.raises(dascodecs.CorruptFrameError):
            dascodecs.decode(build_frame(8, "<u2", (4,), payload))


@given(spec=specs(), dtype=st.sampled_from(WORDS), seed=st.integers(0))
def test_damage_to_random_chains_is_survived(spec, dtype, seed):
    rng = np.random.default_rng(seed)
    x = np.repeat(patchy(200, dtype, seed), 3)
    frame = dascodecs.Chain(spec).encode(x)
    for place in rng.integers(len(frame) - 4 - len(payload_of(frame, x)), len(frame) - 4, 40):
        damaged = bytearray(frame)
        damaged[place] = rng.integers(256)
        with contextlib.suppress(dascodecs.CorruptFrameError):
            assert dascodecs.decode(reseal(damaged)).shape == x.shape


def test_the_core_refuses_to_try_what_is_no_chain():
    for row in [9, 0, 0], [1, 9, 9], [1, 5, 0], [1, -7, 0]:
        with pytest.raises(ValueError, match="not a chain"):
            native.measure_chains(bytes(8), 1, np.array([row], np.intc), np.empty((1, 2)))
