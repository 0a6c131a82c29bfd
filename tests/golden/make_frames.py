"""Add the golden frames that do not exist yet: `python -m tests.golden.make_frames`.

A frame stands for data that someone has stored, so it is never replaced, even when the encoder
would now write another. For a new branch of the format, add a case under a new name.
"""

import dascodecs
from tests import reference
from tests.golden import assembled, assembled_fast, assembled_gains, encoded, manifest

VERSION = 1


def file_name(case):
    return f"v{VERSION}-{case}.frame"


def add(folder, name, frame, array):
    """Record a new frame, once both decoders give `array` for it."""
    entries = manifest.read(folder) if (folder / "manifest.json").exists() else {}
    if name in entries or (folder / name).exists():
        raise FileExistsError(f"{name} is a golden frame already, and is never replaced")
    entries[name] = manifest.describe(array)
    for decode in (dascodecs.decode, reference.decode):
        if manifest.describe(decode(frame)) != entries[name]:
            raise ValueError(f"{decode.__module__} decodes {name} to another array")
    (folder / name).write_bytes(frame)
    manifest.write(entries, folder)
    print(f"added {name}: {len(frame)} bytes")


def main(folder=manifest.FRAMES):
    known = manifest.read(folder) if (folder / "manifest.json").exists() else {}
    for case, codec, array in encoded.cases():
        if file_name(case) not in known:
            frame = codec.encode(array)
            add(
                folder, file_name(case), frame, array if codec.lossless else dascodecs.decode(frame)
            )
    for case, frame in (*assembled.cases(), *assembled_fast.cases(), *assembled_gains.cases()):
        if file_name(case) not in known:
            add(folder, file_name(case), frame, reference.decode(frame))


if __name__ == "__main__":
    main()
