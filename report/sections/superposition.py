"""Superposition: the superposigram, the distances from its plane, and the noise that they give."""

import numpy as np

from ...analysis.superposition import SuperpositionResult
from ..blocks import Plot, Section, Table, Text
from ..noise_plots import curve_plots, scene_plots
from ..plots import INK, SERIES, channel_colour, legend, new_figure
from ..sensor_plots import sensor_blocks


def _superposigram(result: SuperpositionResult) -> list[Plot]:
    points = result.views.get("superposigram")
    if points is None or points.shape[1] == 0:
        return []
    a, b, both = points
    figure, (placeholder, edge_on, histogram) = new_figure(3, height_in=3.5, width_ratios=[1.25, 1, 1])
    space = figure.add_subplot(placeholder.get_subplotspec(), projection="3d")
    placeholder.remove()
    offset = float(np.median(both - a - b))
    corners_a, corners_b = np.meshgrid([a.min(), a.max()], [b.min(), b.max()])
    space.plot_surface(
        corners_a, corners_b, corners_a + corners_b + offset, color="#9aa5b1", alpha=0.25, shade=False
    )
    space.plot(a, b, both, ".", markersize=1, color=SERIES[0], alpha=0.5)
    space.set(xlabel="A", ylabel="B", zlabel="Both")
    space.view_init(22, -115)
    space.set_box_aspect(None, zoom=0.88)  # pyright: ignore[reportArgumentType]
    space.tick_params(labelsize=7, pad=-2)
    space.locator_params(nbins=3)
    space.set_title("Superposigram (DN)", fontsize=10)
    edge_on.plot(a + b, both - a - b - offset, ".", markersize=1.5, color=SERIES[0], alpha=0.4)
    edge_on.axhline(0, color=INK, linewidth=0.8)
    edge_on.set(xlabel="A + B (DN)", ylabel="Both \u2212 A \u2212 B (DN)")
    edge_on.set_title("The plane, edge on", fontsize=10)
    for name, channel in result.channels.items():
        counts, edges = np.array(channel.histogram.counts), np.array(channel.histogram.edges_dn)
        if counts.sum():
            histogram.stairs(
                counts / counts.sum() / np.diff(edges), edges, color=channel_colour(name), label=name
            )
    histogram.set(xlabel="Distance (DN)", ylabel="Density", yticks=[])
    histogram.set_title("Distances from the plane", fontsize=10)
    legend(histogram, handlelength=1)
    return [
        Plot(
            figure,
            "Each pixel is a point (A, B, both). A linear camera puts them on a plane, and only noise takes them off it.",
        )
    ]


def render(result: SuperpositionResult) -> Section:
    channels = result.channels | ({"Pooled": result.pooled} if result.pooled else {})
    rows = [[name, c.sigma, c.thirds.low, c.thirds.middle, c.thirds.high] for name, c in channels.items()]
    columns = ["", "\u03c3", "Low third", "Middle third", "High third"]
    lines = [[name, channel.slope, channel.intercept] for name, channel in channels.items()]
    frames = "one frame" if result.repeats == 1 else f"{result.repeats} frames"
    return Section(
        "Superposition",
        [
            Text(
                f"Noise as the scatter of A + B \u2212 both, from {frames} of each. Every pixel counts "
                "at the mean of its levels."
            ),
            Table(columns, rows, "The thirds are those of the range of levels that was measured."),
            *_superposigram(result),
            *curve_plots(result),
            Table(["", "Slope", "Intercept"], lines),
            *sensor_blocks(result),
            *scene_plots(result.views),
        ],
    )
