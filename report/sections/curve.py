"""The burst noise curve."""

from ...analysis.curve import CurveResult
from ...core.result import quantities_of
from ..blocks import Block, Section, Text, quantity_table
from ..noise_plots import curve_plots, scene_plots


def render(result: CurveResult) -> Section:
    form = ", in the paper's own form" if result.paper_form else ""
    blocks: list[Block] = [
        Text(
            f"Temporal noise over {result.frames} frames, with pixels grouped by level into segments of "
            f"{result.delta_dn:g} DN{form}. "
            "The model is variance = slope \u00d7 level + intercept, or \u03c3 = q \u221a(y \u2212 p) "
            "in units of full scale. "
            "For a linear camera the slope is the system gain in DN per electron."
        ),
        *curve_plots(result, max(result.frames - 1, 1)),
    ]
    if result.pooled is not None:
        rows = {
            name: quantities_of(model)
            for name, model in (result.channels | {"Pooled": result.pooled}).items()
        }
        blocks.append(
            quantity_table(
                {
                    name: {key: row[key] for key in ("slope", "intercept", "q", "p")}
                    for name, row in rows.items()
                }
            )
        )
    return Section("Noise curve", [*blocks, *scene_plots(result.views)])
