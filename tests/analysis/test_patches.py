import re

import numpy as np
import pytest
from noisebench.analysis import InputError, parse_result
from noisebench.analysis.chart.colours import CHART_SRGB
from noisebench.analysis.patches import frames_needed, patch_noise
from noisebench.core.channels import split_channels
from noisebench.drivers.simulator import Studio
from scipy import ndimage, stats

BLACK, SLOPE, READ = 100.0, 0.5, 3.0
OFFSET, COLUMN, ROW, GAIN = 2.0, 1.0, 0.8, 0.01
SIGNALS = np.array([[20, 150, 400], [900, 1800, 3000]])


class Camera:
    """Six flat patches with known noise. Rounding adds its 1/12."""

    def __init__(self, side=128, seed=0, row_noise=0.0):
        self.random, self.row_noise = np.random.default_rng(seed), row_noise
        self.signal = np.kron(SIGNALS, np.ones((side, side)))
        height, width = self.signal.shape
        self.rows, self.columns = (
            self.random.normal(0, ROW, (height, 1)),
            self.random.normal(0, COLUMN, width),
        )
        self.offset = self.random.normal(BLACK, OFFSET, (height, width)) + self.rows + self.columns
        self.gain = self.random.normal(1, GAIN, (height, width))

    def burst(self, frames, light=1.0):
        signal = self.signal * self.gain * light
        noise = self.random.standard_normal((frames, *self.signal.shape), np.float32)
        noise *= np.sqrt(SLOPE * signal + READ**2 - 1 / 12)
        noise += self.random.normal(0, self.row_noise, (frames, len(self.signal), 1))
        return np.rint(signal + self.offset + noise).clip(0, 4095).astype(np.uint16)

    def truth(self):
        spatial = OFFSET**2 + COLUMN**2 + (GAIN * SIGNALS.ravel()) ** 2
        temporal = SLOPE * SIGNALS.ravel() + READ**2 + self.row_noise**2
        variances = {"spatial": spatial, "temporal": temporal, "total": spatial + temporal}
        return {"level": BLACK + SIGNALS.ravel(), **{key: np.sqrt(v) for key, v in variances.items()}}


def values(result, key, channel="mono"):
    return [getattr(patch, key) and getattr(patch, key).value for patch in result.channels[channel].patches]


def codes(result, severity="warning"):
    return {finding.code for finding in result.findings if finding.severity == severity}


@pytest.mark.parametrize(("frames", "row_noise"), [(10, 0), (20, 4)])
def test_each_figure_is_within_3_percent(frames, row_noise):
    camera = Camera(side=256, row_noise=row_noise)
    result = patch_noise(camera.burst(frames), grid=(2, 3))
    for key, truth in camera.truth().items():
        assert values(result, key) == pytest.approx(truth, rel=0.03), key
    assert result.verdict == "valid"
    shared = result.channels["mono"].row_noise
    assert shared.value == pytest.approx(row_noise, rel=0.03) if row_noise else shared.low == 0
    assert parse_result(result.model_dump(mode="json")) == result


@pytest.mark.parametrize("known", ["dark", "black level", "nothing"])
def test_patterns_are_within_3_percent(known):
    camera = Camera(side=200)
    options = {"dark": {"dark": camera.burst(20, 0)}, "black level": {"black_level_dn": BLACK}, "nothing": {}}
    result = patch_noise(camera.burst(20), grid=(2, 3), margin=0, **options[known])
    found = result.channels["mono"]
    assert found.gain_pattern.value == pytest.approx(100 * GAIN, rel=0.03)
    if known == "nothing":
        assert found.offset_pattern is None
        assert "patterns" in codes(result, "info")
    else:
        assert found.offset_pattern.value == pytest.approx(OFFSET, rel=0.03)
    for pattern, lines in ((found.row_pattern, camera.rows), (found.column_pattern, camera.columns)):
        assert pattern.low < lines.std() < pattern.high
        assert known != "dark" or pattern.value == pytest.approx(lines.std(), rel=0.03)


@pytest.mark.extended
def test_intervals_hold_the_truth_95_times_in_100():
    hits, warned = {}, 0
    patterns = {
        "offset_pattern": OFFSET,
        "gain_pattern": 100 * GAIN,
        "row_pattern": ROW,
        "column_pattern": COLUMN,
    }
    for seed in range(60):
        camera = Camera(side=32, seed=seed)
        result = patch_noise(
            camera.burst(10),
            dark=camera.burst(10, 0) if seed % 2 else None,
            grid=(2, 3),
            margin=0,
            black_level_dn=BLACK,
        )
        channel, warned = result.channels["mono"], warned + (result.verdict != "valid")
        pairs = [("patterns", getattr(channel, key), truth) for key, truth in patterns.items()]
        for key, truths in camera.truth().items():
            pairs += [(key, getattr(p, key), truth) for p, truth in zip(channel.patches, truths, strict=True)]
        for key, quantity, truth in pairs:
            hits.setdefault(key, []).append(quantity is not None and quantity.low <= truth <= quantity.high)
    # Three binomial deviations of 240 trials are 0.04.
    assert {key: np.mean(hit) for key, hit in hits.items()} == pytest.approx(
        dict.fromkeys(hits, 0.95), abs=0.04
    )
    assert warned <= 2


def test_shading_and_flicker_are_not_noise():
    camera = Camera(side=200)
    y, x = np.indices(camera.signal.shape)
    camera.offset += 0.2 * x + 0.1 * y + 2e-4 * (x - 300) ** 2
    frames = np.concatenate([camera.burst(1, light) for light in camera.random.normal(1, 0.02, 20)])
    result = patch_noise(frames, grid=(2, 3))
    assert "flicker" in codes(result, "info")
    assert values(result, "spatial") == pytest.approx(camera.truth()["spatial"], rel=0.03)
    assert values(result, "temporal") == pytest.approx(camera.truth()["temporal"], rel=0.03)


@pytest.mark.parametrize("preset", ["mono", "bayer"])
def test_the_simulated_chart_matches_its_sensor(preset):
    studio = Studio(preset=preset, scene="colorchecker", sensor={"width": 720, "height": 480})
    result = patch_noise(studio.burst(16), dark=studio.burst(16, ""), cfa=studio.model.cfa)
    model, slope = studio.model, studio.model.slope_dn()
    assert result.verdict == "valid"
    assert [region.name for region in result.regions] == list(CHART_SRGB)
    for name, channel in result.channels.items():
        signal = np.array(values(result, "level", name)) - model.black_level_dn
        temporal = np.sqrt(slope * signal + model.dark_variance_dn2())
        spatial = np.hypot(
            slope * np.hypot(model.offset_pattern_e, model.column_pattern_e), model.gain_pattern * signal
        )
        assert values(result, "temporal", name) == pytest.approx(temporal, rel=0.03)
        assert np.mean(values(result, "spatial", name) / spatial) == pytest.approx(1, abs=0.03)
        assert channel.gain_pattern.value == pytest.approx(100 * model.gain_pattern, rel=0.03)
        assert channel.offset_pattern.value == pytest.approx(slope * model.offset_pattern_e, rel=0.03)


@pytest.mark.parametrize("cfa", [None, "GRBG"])
@pytest.mark.parametrize("with_dark", [False, True])
def test_hot_and_dead_pixels_are_mapped_and_left_out(cfa, with_dark):
    camera, hot, dead = (
        Camera(side=200),
        {(50, 61), (51, 61), (301, 100), (0, 0), (599, 399), (198, 5)},
        (500, 301),
    )
    for x, y in hot:
        camera.offset[y, x] += 600
    camera.gain[dead[::-1]] = 0.3
    dark = camera.burst(10, 0) if with_dark else None
    result = patch_noise(camera.burst(10), dark=dark, grid=(2, 3), margin=0, cfa=cfa, origin=(10, 20))
    assert {(p.x - 10, p.y - 20) for p in result.hot_pixels.pixels} == hot
    assert [(p.x - 10, p.y - 20) for p in result.dead_pixels.pixels] == [dead]
    for name in result.channels:
        assert values(result, "total", name) == pytest.approx(camera.truth()["total"], rel=0.03)


def test_masked_pixels_are_left_out():
    camera = Camera(side=200)
    frames, mask = camera.burst(10), camera.random.random(camera.signal.shape) < 0.03
    mask[230:300, 250:330] = mask[:, 77] = mask[:200, 400:] = True
    frames[:, mask] = camera.random.integers(0, 4096, (10, mask.sum()))
    result = patch_noise(np.ma.array(frames, mask=np.broadcast_to(mask, frames.shape)), grid=(2, 3), margin=0)
    for key, truth in camera.truth().items():
        found = values(result, key)
        assert found.pop(2) is None
        assert found == pytest.approx(np.delete(truth, 2), rel=0.03), key
    assert codes(result) == {"masked-pixels"}
    assert result.hot_pixels.count == result.dead_pixels.count == 0


def test_bias_frames_get_no_advice_about_lights_or_denoising(data):
    result = patch_noise(np.load(data.parent / "cases/recordings/ccd-bias/bias.npy"), grid=(1, 1))
    assert values(result, "temporal") == pytest.approx([6.97], rel=0.01)
    assert not re.search("LED|lamp|denois", " ".join(finding.message for finding in result.findings))


def test_bias_frames_that_are_cut_off_give_no_noise():
    frames = np.random.default_rng(0).normal(1, 3, (8, 64, 64)).round().clip(0).astype(np.uint16)
    result = patch_noise(frames, grid=(1, 1), bits=12, black_level_dn=1)
    assert (values(result, "temporal"), codes(result, "error")) == ([None], {"clipping"})


def test_a_thermal_cameras_row_noise_is_not_flicker(data):
    result = patch_noise(np.load(data.parent / "cases/recordings/thermal/MWIR.npy"), grid=(1, 1), margin=0)
    assert values(result, "temporal") == pytest.approx([3.97], rel=0.01)
    assert "flicker" not in {finding.code for finding in result.findings}
    assert result.channels["mono"].row_noise.low > 0


def test_a_patch_on_odd_pixels_reads_the_right_channels():
    mosaic = np.random.default_rng(0).normal(0, 2, (4, 41, 41))
    levels = {"R": 100, "Gr": 200, "Gb": 300, "B": 400}
    for frame in mosaic:
        for name, plane in split_channels(frame[:], "BGGR").items():
            plane += levels[name]
    result = patch_noise(mosaic, patches={"odd": (3, 5, 38, 36)}, cfa="BGGR")
    assert {name: round(values(result, "level", name)[0]) for name in levels} == levels


@pytest.mark.parametrize("frames", [1, 10])
def test_a_clipped_patch_has_no_noise_figures(frames):
    result = patch_noise(Camera().burst(frames, light=1.32), grid=(2, 3))
    assert [total is None for total in values(result, "total")] == [False] * 5 + [True]
    assert codes(result) == {"clipping"}


def test_all_patches_clipped_is_an_error():
    frames = Camera(side=32).burst(5, light=1.33)[:, 32:, 64:]
    assert patch_noise(frames, grid=(1, 1)).verdict == "invalid"


@pytest.mark.parametrize("flaw", ["upright edge", "level edge", "grain", "rim"])
def test_a_textured_patch_has_no_spatial_noise(flaw):
    camera = Camera(side=64)
    patch = camera.signal[64:, :64]
    if flaw == "grain":
        patch *= 1 + 0.06 * ndimage.gaussian_filter(camera.random.standard_normal(patch.shape), 1.5)
    else:
        patch[{"upright edge": np.s_[:, :20], "level edge": np.s_[:20], "rim": np.s_[:, :1]}[flaw]] *= 0.7
    result = patch_noise(camera.burst(20), grid=(2, 3), margin=0)
    assert [spatial is None for spatial in values(result, "spatial")] == [False] * 3 + [True, False, False]
    assert values(result, "temporal")[3] is not None
    assert codes(result) == {"texture"}
    assert result.channels["mono"].gain_pattern.value == pytest.approx(100 * GAIN, rel=0.03)


def test_a_patch_in_which_something_moves_is_withheld():
    frames = Camera(side=96).burst(12)
    for index, frame in enumerate(frames):
        frame[110:170, 110 + 3 * index : 140 + 3 * index] -= 300
    result = patch_noise(frames, grid=(2, 3))
    assert [total is None for total in values(result, "total")] == [False] * 4 + [True, False]
    assert codes(result) == {"motion"}


def test_a_patch_that_is_noisier_than_others_at_its_level_is_not_motion():
    sigma = np.kron([[3, 3, 3], [3, 6, 3]], np.ones((64, 64)))
    frames = np.random.default_rng(0).normal(500, sigma, (12, *sigma.shape))
    result = patch_noise(frames, grid=(2, 3))
    assert values(result, "temporal") == pytest.approx([3, 3, 3, 3, 6, 3], rel=0.03)
    assert result.verdict == "valid"


def test_defects_do_not_leak_strong_lines_into_the_offset_pattern():
    camera = Camera()
    camera.offset += camera.random.normal(0, 15, camera.offset.shape[1])
    camera.offset += 500 * (hot := camera.random.random(camera.offset.shape) < 0.01)
    result = patch_noise(camera.burst(8), dark=camera.burst(8, 0), grid=(2, 3))
    assert result.hot_pixels.count == hot.sum()
    assert result.channels["mono"].offset_pattern.value == pytest.approx(OFFSET, rel=0.03)


def test_a_tone_curve_gives_no_gain_pattern():
    result = patch_noise(Studio(preset="webcam", scene="colorchecker").burst(8))
    assert [channel.gain_pattern for channel in result.channels.values()] == [None] * 3


def test_light_in_the_dark_burst_is_pointed_out():
    camera = Camera(side=48)
    assert "ambient-light" in codes(patch_noise(camera.burst(6), dark=camera.burst(6, 0.02), grid=(2, 3)))


def test_an_undeclared_mosaic_is_an_error():
    assert "undeclared-mosaic" in codes(
        patch_noise(Studio(preset="bayer", scene="colorchecker").burst(3)), "error"
    )


def test_noise_that_rounding_hides_is_pointed_out():
    frames = np.random.default_rng(0).normal(100, 0.25, (10, 64, 64)).round().astype(np.uint8)
    assert "quantisation" in codes(patch_noise(frames, grid=(1, 1)))


def test_one_frame_gives_level_and_total():
    camera = Camera(side=200)
    result = patch_noise(camera.burst(1), grid=(2, 3))
    assert values(result, "total") == pytest.approx(camera.truth()["total"], rel=0.03)
    assert values(result, "spatial") == values(result, "temporal") == [None] * 6
    assert "single-frame" in codes(result, "info")


def test_the_papers_frame_count():
    # t(98) * 5 / sqrt(99) = 0.997 and t(97) * 5 / sqrt(98) = 1.002.
    assert frames_needed(5, 1, 0.95) == 99


@pytest.mark.parametrize(
    ("sigma", "error", "confidence"), [(0, 1, 0.95), (1, 1, 0.99), (30, 0.5, 0.9), (2, 3, 0.5)]
)
def test_the_frame_count_is_the_smallest_that_suffices(sigma, error, confidence):
    counts = np.arange(2, 20_000)
    enough = stats.t.ppf((1 + confidence) / 2, counts - 1) * sigma / np.sqrt(counts) <= error
    assert frames_needed(sigma, error, confidence) == counts[enough][0]


def test_the_result_advises_a_frame_count():
    camera = Camera()
    advice = patch_noise(camera.burst(10), grid=(2, 3), error_dn=2, confidence=0.99).frames_needed
    assert advice.frames == pytest.approx((2.576 * camera.truth()["temporal"].max() / 2) ** 2, rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "No ColorChecker.*grid="),
        ({"grid": (2, 3), "patches": [(0, 0, 8, 8)]}, "not both"),
        ({"grid": (0, 3)}, "from 1 to"),
        ({"grid": (20, 3)}, "at least 4x4"),
        ({"patches": {"far": (90, 0, 10, 10)}}, "'far'.*96x64"),
        ({"patches": [(0, 0, 8)]}, "whole pixels"),
        ({"patches": []}, "from 1 to"),
        ({"grid": (2, 3), "confidence": 95}, "such as 0.95"),
        ({"grid": (2, 3), "dark": np.zeros((1, 64, 96), np.uint16)}, "one frame"),
        ({"grid": (2, 3), "dark": np.zeros((4, 8, 8), np.uint16)}, "same size"),
        ({"grid": (2, 3), "dark": Camera(side=32).burst(3, 1.2)}, "brighter"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        patch_noise(Camera(side=32).burst(3), **options)
