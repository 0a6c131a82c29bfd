"""Fuzz one target in this process: `python -m tests.fuzz.one TARGET FOLDER [libFuzzer's flags]`."""

import sys
from pathlib import Path


def main(name, folder, *flags):
    import atheris

    with atheris.instrument_imports(include=["dascodecs"]):
        from tests.fuzz.targets import FOUND, TARGETS

    target, corpus = TARGETS[name], Path(folder, "corpus")
    corpus.mkdir(parents=True, exist_ok=True)
    found = map(Path.read_bytes, FOUND.glob(f"{name}/*"))
    for number, seed in enumerate([*target.seeds(), *found]):
        (corpus / f"seed-{number}").write_bytes(seed)
    flags = [f"-max_len={target.longest}", f"-artifact_prefix={folder}/", *flags]

    def run(data):
        try:
            target.run(data)
        except Exception:
            # libFuzzer saves it only as Python exits, which a library may not survive.
            Path(folder, "failed").write_bytes(data)
            raise

    atheris.Setup([name, *flags, str(corpus)], run)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
