"""The burst noise curve."""

from ...analysis.curve import CurveResult
from ..blocks import Block, Section, Table, Text
from ..noise_plots import curve_plots, scene_plots
from ..sensor_plots import sensor_blocks


def render(result: CurveResult) -> Section:
    if result.delta_dn is None:
        text = Text("The noise of frames without light. They give no slope, so their figures are in DN.")
        return Section("Noise in the dark", [text, *sensor_blocks(result)])
    form = ", in the paper's own form" if result.paper_form else ""
    blocks: list[Block] = [
        Text(
            f"Temporal noise over {result.frames} frames, with pixels grouped by level into segments of "
            f"{result.delta_dn:g} DN{form}. "
            "The model is variance = slope \u00d7 level + intercept, or \u03c3 = q \u221a(y \u2212 p) "
            "in units of full scale. The slope describes the images as they are. The system gain describes "
            "the sensor: it is the slope corrected for coupling, lag and excess noise."
        ),
        *curve_plots(result),
    ]
    if result.pooled:
        lines = result.channels | {"Pooled": result.pooled}
        rows = [
            [name, line.slope, line.intercept, line.p, line.q] for name, line in lines.items() if line.slope
        ]
        blocks.append(Table(["", "Slope", "Intercept", "p", "q"], rows))
    return Section("Noise curve", [*blocks, *sensor_blocks(result), *scene_plots(result.views)])
