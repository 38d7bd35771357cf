"""The report section for denoising."""

from collections.abc import Iterator

import numpy as np

from ...analysis.denoising import FILTERS, NOISY, DenoiseResult
from ...core.channels import split_channels
from ..blocks import Block, Plot, Section, Text, quantity_table
from ..plots import MUTED, SERIES, legend, new_figure, show_image

CROP_PX = 96
_COLOURS = {NOISY: MUTED, **dict(zip(FILTERS, SERIES, strict=False))}


def render(result: DenoiseResult) -> Section:
    blocks: list[Block] = [Text(_summary(result))]
    caption = "Error against the reference" if result.scores else "Mean noise that the profile predicts"
    blocks.append(quantity_table(result.headline(), "Image" if result.scores else "Channel", caption))
    return Section("Denoising", [*blocks, *_by_level(result), *_crops(result)])


def _summary(result: DenoiseResult) -> str:
    text = f"Filters: {', '.join(result.filters)}."
    if result.used_maps:
        text += " Each pixel's own offset, gain and noise were evened out first, by its maps."
    if not result.scores:
        return f"{text} Without a reference there is no MSE or PSNR."
    reference = (
        "one image" if result.reference_frames == 1 else f"the mean of {result.reference_frames} frames"
    )
    text += f" The reference is {reference}, and the peak for PSNR is {result.peak_dn:g} DN."
    if result.reference_mse and not result.used_maps:
        text += " A mean keeps the sensor's fixed patterns, so a filter that smooths them loses by it."
    return text


def _by_level(result: DenoiseResult) -> Iterator[Plot]:
    if not any(score.by_level.level for score in result.scores.values()):
        return
    figure, (left, right) = new_figure(2)
    for name, score in result.scores.items():
        bands = score.by_level
        for panel, values in ((left, bands.mse), (right, bands.psnr)):
            panel.plot(
                bands.level, np.array(values, float), "o-", ms=2.5, lw=1.2, color=_COLOURS[name], label=name
            )
    left.set(xlabel="Level of the reference (DN)", ylabel="MSE (DN\u00b2)", ylim=(0, None))
    right.set(xlabel="Level of the reference (DN)", ylabel="PSNR (dB)")
    legend(left)
    yield Plot(figure, "The error at each level, over all channels.")


def _crops(result: DenoiseResult) -> Iterator[Plot]:
    if NOISY not in result.views:
        return
    crops = {}
    for name, image in result.views.items():
        plane = split_channels(image, result.cfa)["Gr"] if result.cfa else image
        top, left = (max((size - CROP_PX) // 2, 0) for size in plane.shape[:2])
        crops[name] = plane[top : top + CROP_PX, left : left + CROP_PX].astype(float)
    low, high = np.quantile(crops[NOISY], [0.005, 0.995])
    clean = crops.get("reference")
    rows = 1 if clean is None else 2
    figure, panels = new_figure(len(crops), rows, height_in=rows * (min(10 / len(crops), 4) + 0.3))
    for panel, (name, crop) in zip(panels, crops.items(), strict=False):
        show_image(panel, _stretched(crop, low, high), name.capitalize(), vmin=0, vmax=1)
    caption = f"The centre of {'the Gr plane' if result.cfa else 'the image'}, enlarged."
    if clean is not None:
        reach = 3 * float(np.std(np.nan_to_num(crops[NOISY] - clean)))
        for panel, name in zip(panels[len(crops) :], result.scores, strict=False):
            show_image(panel, _stretched(crops[name] - clean, -reach, reach), "Error", vmin=0, vmax=1)
        panels[-1].set_axis_off()
        caption += f" Below, each less the reference, from -{reach:.3g} to +{reach:.3g} DN."
    yield Plot(figure, caption)


def _stretched(image: np.ndarray, low: float, high: float) -> np.ndarray:
    return np.clip((image - low) / (high - low or 1), 0, 1)
