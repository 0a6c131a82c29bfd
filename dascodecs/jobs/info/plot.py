"""A figure of a store: its ratio, its loudest channel and a waterfall, over time."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive import outputs, physical
from dascodecs.archive.metadata import DATA
from dascodecs.errors import OptionError
from dascodecs.jobs.info.picture import COLUMNS, Picture, picture_of
from dascodecs.reading.selection import Piece, Selection
from dascodecs.storage import Folder, staged

# Such that each cell of a picture has at least two pixels each way.
_INCHES, _DOTS = (13, 7.5), 110
# A PNG file names its maker within its first bytes.
_MAKER, _HEADER_BYTES = "dascodecs info --plot", 256


def plot(selection: Selection, path: Path) -> list[str]:
    """Draw a selection into an image file. Returns what the figure leaves out, as it says too."""
    try:
        from matplotlib.dates import ConciseDateFormatter, date2num
        from matplotlib.figure import Figure
    except ImportError as error:
        raise OptionError("--plot needs matplotlib: install dascodecs[plot]") from error

    selection.require_samples()
    drawn, notes = selection, []
    if len(selection.pieces) > 1:
        drawn = selection.like(selection.first.part.location.last_name, scaled=True)
    if others := {it.part for it in selection.pieces} - {it.part for it in drawn.pieces}:
        notes.append(f"{len(others)} unlike stores are not drawn; --like NAME chooses others")
    drawn.require_alike(scaled=True)
    picture, first = picture_of(drawn), drawn.first
    if picture.sampled is not None:
        notes.append(
            f"no overview, so it is sampled: {100 * picture.sampled:.3g}% of the rows were read; "
            f"to see all: dascodecs overview {selection.location}"
        )

    figure = Figure(figsize=_INCHES)
    shares = {"height_ratios": (1, 1, 5), "width_ratios": (60, 1), "hspace": 0.08, "wspace": 0.03}
    grid = figure.add_gridspec(3, 2, left=0.07, right=0.91, bottom=0.08, top=0.91, **shares)
    waterfall = figure.add_subplot(grid[2, 0])
    ratio, loudest = (figure.add_subplot(grid[row, 0], sharex=waterfall) for row in (0, 1))
    ends = date2num(np.array(picture.span, "M8[ns]")) if first.part.timed else picture.span
    edges = np.linspace(ends[0], ends[1], COLUMNS + 1)
    for axes, values, label in (
        (ratio, picture.ratios, "ratio"),
        (loudest, _decibels(picture.loudest), "loudest\nchannel (dB)"),
    ):
        axes.plot(np.repeat(edges, 2)[1:-1], np.repeat(values, 2), linewidth=1)
        axes.set_ylabel(label, fontsize=9)
        axes.tick_params(labelbottom=False)
        axes.grid(alpha=0.3)
    ratio.set_ylim(0, 1.25 * np.fmax.reduce(picture.ratios, initial=1))
    loudest.set_ylim(0, 1.1 * np.fmax.reduce(_decibels(picture.loudest), initial=6))
    ratio.set_title(
        "\n".join([selection.location.last_name, *notes]), fontsize=10, parse_math=False
    )
    image, label = _draw_waterfall(waterfall, picture, first, ends)
    figure.colorbar(image, cax=figure.add_subplot(grid[2, 1]), label=label)
    waterfall.set_xlabel("time (UTC)" if first.part.timed else "row")
    if first.part.timed:
        waterfall.xaxis_date()
        waterfall.xaxis.set_major_formatter(
            ConciseDateFormatter(waterfall.xaxis.get_major_locator())
        )
    if aside := _save(figure, path):
        notes.append(f"the file that had this name is kept as {aside}")
    return notes


def _save(figure: Any, path: Path) -> Path | None:
    """Write a figure. Returns where another file of that name now is, unless that was our plot."""
    kind = path.suffix.lower().removeprefix(".") or "png"
    path = path.parent.resolve() / (path.name if path.suffix else f"{path.name}.png")
    about = {"metadata": {"Software": _MAKER}} if kind == "png" else {}
    with Folder(path).explained("write"), outputs.locked_name(path), staged(path) as draft:
        try:
            figure.savefig(draft, dpi=_DOTS, format=kind, **about)
        except ValueError as error:
            raise OptionError(f"{path}: {error}") from error
        earlier = outputs.identity(path)
        return outputs.publish_file(draft, path, True, earlier if _is_our_plot(path) else None)


def _is_our_plot(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        return f"tEXtSoftware\0{_MAKER}".encode() in file.read(_HEADER_BYTES)


def _draw_waterfall(axes: Any, picture: Picture, piece: Piece, ends: Any) -> tuple[Any, str]:
    """Returns the image, and the label of its colours."""
    units = physical.once_scaled(piece.part.attributes(DATA)).get("units", "stored units")
    values = picture.image if picture.signed else _decibels(picture.image)
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    if picture.signed:
        high = np.percentile(np.abs(finite), 99) or np.abs(finite).max() or 1
        low, colours, label = -high, "RdBu_r", f"samples about their mean ({units})"
    else:
        # Up to the very largest, unless that would leave the rest no contrast.
        low, usual = np.percentile(finite, (1, 99))
        high = max(min(finite.max(), usual + 20), low + 6)
        values = np.where(picture.image == 0, low, values)
        colours, label = "viridis", f"peak (dB re 1 {units})"
    places, name = _vertical_axis(piece)
    half = (places[-1] - places[0]) / (len(places) - 1) / 2 if len(places) > 1 else 0.5
    extent = *ends, places[0] - half, places[-1] + half
    axes.set(ylabel=name, facecolor="0.85")
    style = {"aspect": "auto", "origin": "lower", "interpolation": "nearest", "cmap": colours}
    return axes.imshow(values, extent=extent, vmin=low, vmax=high, **style), label


def _vertical_axis(piece: Piece) -> tuple[NDArray[Any], str]:
    """Lines are channels, so distances label them only if those are evenly spaced."""
    units = piece.part.distance_units
    for places, name in (
        (piece.distances, f"distance ({units})" if units else "channel"),
        (piece.columns, "channel"),
    ):
        line, spacing = np.linspace(places[0], places[-1], len(places), retstep=True)
        if len(places) == 1 or np.abs(places - line).max() < abs(spacing):
            return places, name
    return np.arange(len(piece.columns)), "selected channels, in order"


def _decibels(values: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(20 * np.log10(np.where(values > 0, values, np.nan)))
