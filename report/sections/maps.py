"""The report section for the maps of each pixel."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...analysis.maps.result import MAP_UNITS, Defect, MapsResult
from ...core.channels import brightness_channel
from ...core.quantity import Z95
from ..blocks import Block, Plot, Section, Table, Text, cell_text, quantity_table
from ..plots import MUTED, SERIES, channel_colour, legend, new_figure, show_image

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHOWN_PX = 480
# The share of pixels at each end that a picture's grey scale, and a histogram, leave out.
PICTURE_TAIL, HISTOGRAM_TAIL = 0.005, 0.0005
HISTOGRAM_PIXELS, HISTOGRAM_BINS = 500_000, 80
MARKED_DEFECTS = 5000


def render(result: MapsResult) -> Section:
    lit = f", and {sum(result.lit_frames)} lit ones" if result.lit_frames else ""
    written = f" The maps are in {result.output}." if result.output else ""
    blocks: list[Block] = [
        Text(
            f"Each pixel's own values, from {result.dark_frames} dark frames{lit}. An error is the median pixel's "
            f"standard error. A spread is how far pixels truly differ, without the map's own noise.{written}"
        ),
        quantity_table(result.headline()),
        *terminal_tables(result),
    ]
    return Section("Pixel maps", [*blocks, *(_plots(result) if result.views else ())])


def terminal_tables(result: MapsResult) -> list[Table]:
    kinds = [str(kind.name).lower() for kind in Defect if kind != Defect.DEAD or result.lit_frames]
    rows = [
        [name, *(str(channel.defects.get(k, 0)) for k in kinds)] for name, channel in result.channels.items()
    ]
    return [
        Table(
            ["Channel", *map(str.capitalize, kinds)], rows, "Defective pixels. One may be of several kinds."
        )
    ]


def _label(name: str) -> str:
    return f"{name.capitalize()} ({cell_text(MAP_UNITS[name])})"


def _plots(result: MapsResult) -> Iterator[Plot]:
    channels = result.maps.by_channel(result.cfa)
    shown = brightness_channel(channels)
    names = [
        name for name in MAP_UNITS if name in channels[shown] and np.isfinite(channels[shown][name]).any()
    ]
    if not names:
        return
    height, width = channels[shown]["offset"].shape
    stride, rows = -(-max(height, width) // SHOWN_PX), len(names) // 2 + 1
    figure, panels = new_figure(
        2,
        rows,
        height_in=rows * (float(np.clip(4 * height / width, 1.5, 4)) + 0.5),
        gridspec_kw={"wspace": 0.08, "hspace": 0.06},
    )
    for panel, name in zip(panels, names, strict=False):
        plane = channels[shown][name][::stride, ::stride]
        low, high = np.nanquantile(channels[shown][name], [PICTURE_TAIL, 1 - PICTURE_TAIL])
        picture = show_image(panel, plane, _label(name), vmin=low, vmax=high)
        figure.colorbar(picture, cax=panel.inset_axes((1.03, 0, 0.04, 1))).ax.tick_params(labelsize=9)
    _mark_defects(panels[len(names)], result)
    for unused in panels[len(names) + 1 :]:
        unused.set_axis_off()
    which = "" if shown == "mono" else f" of the {shown} channel"
    thinned = "" if stride == 1 else f", with one pixel in {stride} each way"
    yield Plot(figure, f"The maps{which}{thinned}, and where the defective pixels lie.")

    figure, panels = new_figure(len(names), height_in=3.2)
    for panel, name in zip(panels, names, strict=True):
        for channel, planes in channels.items():
            _histogram(panel, planes[name], planes[f"{name}_error"], channel, with_noise=channel == shown)
        panel.set(xlabel=_label(name), yscale="log")
    panels[0].set_ylabel("Share of pixels")
    legend(panels[0], loc="upper right")
    yield Plot(
        figure, "How the values are spread. The grey band is what noise alone would give 95% of equal pixels."
    )


def _histogram(
    panel: "Axes", plane: np.ndarray, error: np.ndarray, channel: str, *, with_noise: bool
) -> None:
    stride = plane.size // HISTOGRAM_PIXELS | 1
    values, error = plane.ravel()[::stride], error.ravel()[::stride]
    values, error = values[np.isfinite(error)], error[np.isfinite(error)]
    if not values.size:
        return
    low, middle, high = np.quantile(values.astype(float), [HISTOGRAM_TAIL, 0.5, 1 - HISTOGRAM_TAIL])
    counts, edges = np.histogram(values.astype(float), HISTOGRAM_BINS, (low, high))
    panel.stairs(
        counts / values.size,
        edges,
        color=channel_colour(channel),
        label=None if channel == "mono" else channel,
    )
    if with_noise:
        reach = Z95 * float(np.median(error))
        panel.axvspan(middle - reach, middle + reach, color=MUTED, alpha=0.2, linewidth=0)


def _mark_defects(panel: "Axes", result: MapsResult) -> None:
    flags = result.maps.arrays()["defects"]
    # The commonest kinds go underneath, and no kind is so dense as to hide the rest.
    places = {kind: np.nonzero(flags & np.uint8(kind))[:2] for kind in Defect}
    for kind in sorted(places, key=lambda kind: -len(places[kind][0])):
        rows, columns = (axis[:: len(axis) // MARKED_DEFECTS + 1] for axis in places[kind])
        if rows.size:
            size, colour = float(np.clip(600 / rows.size, 1, 14)), SERIES[list(Defect).index(kind)]
            panel.scatter(columns, rows, size, colour, linewidths=0, label=str(kind.name).capitalize())
    panel.set(xlim=(-0.5, flags.shape[1] - 0.5), ylim=(flags.shape[0] - 0.5, -0.5), aspect="equal")
    panel.set_title("Defects" if flags.any() else "No defects", fontsize=10)
    panel.grid(visible=False)
    panel.spines[:].set(visible=True, color=MUTED)
    legend(panel, loc="center left", bbox_to_anchor=(1, 0.5), handletextpad=0, borderaxespad=0)
    for handle in getattr(panel.get_legend(), "legend_handles", ()):
        handle.set_sizes([20])
