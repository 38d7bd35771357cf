"""The report section for noise on patches."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...analysis.patches import KINDS, PatchesResult
from ..blocks import Block, Plot, Section, Table, Text, quantity_table
from ..plots import INK, SERIES, channel_colour, legend, new_figure, show_image

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_NUMBERED = 60
_SOURCES = {"chart": "a detected ColorChecker", "grid": "a grid", "list": "a list"}


def render(result: PatchesResult) -> Section:
    blocks: list[Block] = [Text(_summary(result)), *_noise_plot(result), _places(result)]
    if (
        patterns := quantity_table(result.headline(), "Channel", "Fixed patterns, and the noisiest patch")
    ).rows:
        blocks.append(patterns)
    blocks += _profiles(result)
    tables = zip(result.channels, terminal_tables(result), strict=True)
    blocks += [replace(table, folded=f"Each patch in channel {channel}") for channel, table in tables]
    return Section("Noise on patches", blocks)


def _summary(result: PatchesResult) -> str:
    frames = "one frame" if result.frames == 1 else f"{result.frames} frames"
    text = f"{len(result.regions)} patches from {_SOURCES[result.layout]}, measured on {frames}."
    if advice := result.frames_needed:
        text += (
            f" In the noisiest ({advice.sigma_dn:.3g} DN), {advice.frames} frames would put one pixel's mean "
            f"within {advice.error_dn:.3g} DN at {100 * advice.confidence:g}% confidence."
        )
    return text


def _noise_plot(result: PatchesResult) -> Iterator[Plot]:
    kinds = [k for k in KINDS if any(getattr(p, k) for c in result.channels.values() for p in c.patches)]
    if not kinds:
        return
    figure, panels = new_figure(len(kinds), sharex=True, sharey=True)
    for kind, panel in zip(kinds, panels, strict=True):
        for name, channel in result.channels.items():
            points = [
                (p.level.value, q.value, q.value - q.low, q.high - q.value)
                for p in channel.patches
                if (q := getattr(p, kind)) and p.level
            ]
            if points:
                level, value, *errors = np.transpose(points)
                panel.errorbar(
                    level, value, errors, fmt="o", ms=3.5, lw=0.8, color=channel_colour(name), label=name
                )
        panel.set(title=kind.capitalize(), xlabel="Level (DN)")
    panels[0].set(ylabel="Noise (DN)", ylim=(0, None))
    legend(panels[0], loc="upper left")
    yield Plot(figure, "Each patch's noise against its level, with 95% intervals.")


def _places(result: PatchesResult) -> Plot:
    area, picture = result.area, result.views.get("picture")
    extent = (area.x, area.x + area.width, area.y + area.height, area.y)
    height_in = float(np.clip(4.7 * area.height / area.width + 0.9, 2.2, 5.5))
    figure, panels = new_figure(1 if picture is None else 2, height_in=height_in)
    if picture is not None:
        low, high = np.quantile(picture, [0.001, 0.995], axis=(0, 1))
        shown = np.sqrt(np.clip((picture - low) / np.where(high > low, high - low, 1), 0, 1))
        show_image(panels[0], shown, "Patches", extent=extent, vmin=0, vmax=1, interpolation="antialiased")
        _outline(panels[0], result)
    for name, found, colour, marker in (
        ("hot", result.hot_pixels, SERIES[3], "o"),
        ("dead", result.dead_pixels, INK, "x"),
    ):
        x, y = [p.x for p in found.pixels], [p.y for p in found.pixels]
        size = 4 if found.count < 300 else 1
        panels[-1].plot(
            x, y, marker, ms=size, color=colour, label=f"{found.count} {name}", rasterized=size == 1
        )
    panels[-1].set(xlim=extent[:2], ylim=extent[2:], aspect="equal", xlabel="Column", ylabel="Row")
    legend(panels[-1], loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    source = (
        "the dark burst" if result.dark_frames else "the lit frames, where a point of light looks the same"
    )
    boxes = "" if picture is None else "The patches on the mean image, in orange where flagged. "
    return Plot(figure, f"{boxes}The map shows hot and dead pixels; hot ones come from {source}.")


def _outline(panel: "Axes", result: PatchesResult) -> None:
    from matplotlib.patches import Rectangle
    from matplotlib.patheffects import withStroke

    for index, box in enumerate(result.regions):
        flagged = any(channel.patches[index].flags for channel in result.channels.values())
        style = {
            "color": "#ffa62b" if flagged else "white",
            "path_effects": [withStroke(linewidth=1.8, foreground=INK)],
        }
        panel.add_patch(Rectangle((box.x, box.y), box.width, box.height, fill=False, lw=0.9, **style))
        if len(result.regions) <= MAX_NUMBERED:
            centre = (box.x + box.width / 2, box.y + box.height / 2)
            panel.text(*centre, str(index + 1), ha="center", va="center", fontsize=7, **style)


def _profiles(result: PatchesResult) -> Iterator[Plot]:
    if not (profiles := result.views.get("profiles")):
        return
    figure, panels = new_figure(2, height_in=2.8, sharey=True)
    cell = 2 if result.cfa else 1
    for name, both in profiles.items():
        for panel, profile, first in zip(panels, both, (result.area.y, result.area.x), strict=True):
            panel.plot(
                first + cell * np.arange(len(profile)),
                profile,
                lw=0.6,
                color=channel_colour(name),
                label=name,
            )
    panels[0].set(xlabel="Row", ylabel="Offset (DN)")
    panels[1].set(xlabel="Column")
    legend(panels[0], ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1))
    yield Plot(figure, "The means of the dark burst's rows and columns, about a second-order fit.")


def terminal_tables(result: PatchesResult) -> list[Table]:
    """Every patch's figures, one table for each channel."""
    return [_table(result, channel) for channel in result.channels]


def _table(result: PatchesResult, channel: str) -> Table:
    rows = [
        [
            str(number),
            patch.name,
            patch.level,
            patch.spatial,
            patch.temporal,
            patch.total,
            ", ".join(patch.flags),
        ]
        for number, patch in enumerate(result.channels[channel].patches, 1)
    ]
    columns = [
        "No.",
        "Patch" if channel == "mono" else f"Patch, channel {channel}",
        "Level",
        "Spatial",
        "Temporal",
        "Total",
        "Flags",
    ]
    used = [index for index in range(len(columns)) if any(row[index] for row in rows)]
    return Table([columns[i] for i in used], [[row[i] for i in used] for row in rows])
