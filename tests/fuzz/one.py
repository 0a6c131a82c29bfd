"""Fuzz one target in this process: `python -m tests.fuzz.one TARGET FOLDER [libFuzzer's flags]`."""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["dascodecs"]):
    from tests.fuzz.targets import FOUND, TARGETS

name, folder, *flags = sys.argv[1:]
target, corpus = TARGETS[name], Path(folder, "corpus")
corpus.mkdir(parents=True, exist_ok=True)
for number, seed in enumerate([*target.seeds(), *map(Path.read_bytes, FOUND.glob(f"{name}/*"))]):
    (corpus / f"seed-{number}").write_bytes(seed)
flags = [f"-max_len={target.longest}", f"-artifact_prefix={folder}/", *flags]
atheris.Setup([name, *flags, str(corpus)], lambda data: target.run(data))
atheris.Fuzz()
