"""The codes of the notes that say how a file was understood, and the notes that formats share."""

from enum import StrEnum
from fractions import Fraction

from dascodecs.archive.times import SECOND
from dascodecs.notes import Note, Option


class Code(StrEnum):
    """The kinds of note in `model.Source.notes`, and in the errors of reading a file."""

    # The recording ends before the file says that it should. Only whole samples were taken.
    CUT_SHORT = "cut-short"
    # The file ends in zeros where values should be. It may be half copied. The zeros were taken.
    ZERO_TAIL = "zero-tail"
    # The user gave an option that has no effect on this file.
    OPTION_UNUSED = "option-unused"
    # Nothing says which axis is time, so the array may be transposed.
    GUESSED_AXIS = "guessed-axis"
    # The main array has no times, or no distances. The field `missing` says which.
    NO_COORDINATES = "no-coordinates"
    # The file says something about its times that is not enough to date its rows.
    UNDATED = "undated"
    # Two statements of the file disagree. The note says which was taken.
    DISAGREEMENT = "disagreement"
    # A choice that was made in reading the file, or a fact that helps to use its data.
    READ_AS = "read-as"
    # Values that are in no array of the store, though `restore` gives them back.
    LEFT_OUT = "left-out"
    # The file only points at some values, which are therefore not stored with it.
    IN_OTHER_FILE = "in-other-file"
    # The store holds the samples twice.
    KEPT_WHOLE = "kept-whole"
    # The file cannot be read.
    UNREADABLE = "unreadable"


# The notes that mean that the stored data may be wrong, or not what was asked for.
DOUBTS = frozenset(
    {Code.CUT_SHORT, Code.ZERO_TAIL, Code.GUESSED_AXIS, Code.OPTION_UNUSED, Code.IN_OTHER_FILE}
)


def cut_short(pieces: str) -> Note:
    """The note for a file that ends within one of its rows, records or traces."""
    template = "the recording is cut short: only its whole {pieces} are in data"
    return Note(Code.CUT_SHORT, template, pieces=pieces)


def zero_tail(what: str) -> Note:
    """The note for a file that may have its full size but not its full content."""
    return Note(
        Code.ZERO_TAIL,
        "the file ends in zeros where {what} should be: "
        "it is half copied, or else the end of its recording is blank",
        what=what,
    )


def unused_time_axis(time_axis: int, layout: str) -> Note:
    """The note for a file whose format overrules the axis that the user gave."""
    template = "{option} was not used: {layout} itself says which axis is time"
    option = Option("time_axis", time_axis)
    return Note(Code.OPTION_UNUSED, template, option=option, layout=layout)


def unused_dataset(dataset: str, taken: str) -> Note:
    """The note for a file that has no choice of arrays, and none of the name that the user gave."""
    template = "{option} was not used: the file has no array of that name, so {taken} was taken"
    return Note(Code.OPTION_UNUSED, template, option=Option("dataset", dataset), taken=repr(taken))


def guessed_axis(name: str, axis: int = 0) -> Note:
    """The note for an array whose file does not say which of its axes is time."""
    return Note(
        Code.GUESSED_AXIS,
        "nothing says which axis of {name} is time, so axis {axis} was taken; "
        "if that is wrong, give {option}",
        name=name,
        axis=axis,
        option=Option("time_axis", 1 - axis),
    )


def no_coordinates(missing: tuple[str, ...], plain: bool) -> Note:
    """The note for an array that lacks "times", "distances" or both."""
    if plain:
        template = "no {names} were read: {option} was given"
    else:
        template = "no {names} were found: the file states none in a way that dascodecs knows"
    names, option = " or ".join(missing), Option("plain", True)
    return Note(
        Code.NO_COORDINATES, template, missing=missing, plain=plain, names=names, option=option
    )


def once_timed(notes: tuple[Note, ...]) -> tuple[Note, ...]:
    """A file's notes, after the user has given it the times that it lacked."""
    remaining = []
    for note in notes:
        if note.code != Code.NO_COORDINATES:
            remaining.append(note)
        elif "distances" in note.field("missing"):
            remaining.append(no_coordinates(("distances",), note.field("plain")))
    return tuple(remaining)


def undated(step: Fraction) -> Note:
    """The note for a file that states its rate, but not when it was recorded."""
    exact = SECOND / step
    rate = int(exact) if exact.denominator == 1 else float(f"{float(exact):.15g}")
    return Note(
        Code.UNDATED,
        "it states a rate of {rate} Hz but no date; give {rate_option} and {start_option}",
        rate=rate,
        rate_option=Option("sample_rate", rate),
        start_option=Option("start_time"),
    )


def disagreement(overruled: str, taken: str) -> Note:
    """The note for a statement that the file's stamps or arrays, `taken`, do not bear out."""
    template = "{overruled} disagrees with {taken}, which were taken"
    return Note(Code.DISAGREEMENT, template, overruled=overruled, taken=taken)


def left_out(what: str) -> Note:
    """The note for values that are in no array of the store."""
    return Note(Code.LEFT_OUT, "not in data, but kept for restore: {what}", what=what)


def in_other_file(link: str) -> Note:
    """The note for one of HDF5's external links, which are never followed."""
    template = "{link} is a link to another file, and its values were not read; repack that file"
    return Note(Code.IN_OTHER_FILE, template, link=link)


def kept_whole(reason: str) -> Note:
    """The note for a file whose store is the larger for holding its samples twice."""
    template = "{reason}, so the file is kept whole beside its samples"
    return Note(Code.KEPT_WHOLE, template, reason=reason)
