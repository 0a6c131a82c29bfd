"""Codecs by name. The command line's help uses this, so it imports nothing heavy."""

from dascodecs.codecs import CODECS
from dascodecs.codecs.base import FrameCodec
from dascodecs.errors import OptionError

DEFAULT_CODEC = "LPCEntropy"


def make_codec(name: str, **options: object) -> FrameCodec:
    """Build the codec of a name as a user types it: in any case, with or without its prefix."""
    for known, codec_class in CODECS.items():
        if name.lower().removeprefix("dascodecs.") == known.lower():
            try:
                codec: FrameCodec = codec_class.from_config(options)
            except (TypeError, ValueError) as error:
                raise OptionError(f"bad options for {known}: {error}") from error
            return codec
    raise OptionError(f"there is no codec {name!r}; choose from {', '.join(CODECS)}")


def as_codec(codec: FrameCodec | str) -> FrameCodec:
    """A codec, from itself or its name."""
    if isinstance(codec, str):
        return make_codec(codec)
    if not isinstance(codec, FrameCodec):
        raise TypeError(f"codec must be a dascodecs codec, such as ZigZagPFor(), not {codec!r}")
    return codec
