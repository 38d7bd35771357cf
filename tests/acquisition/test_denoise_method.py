import numpy as np
import pytest
from noisebench.acquisition import run_plan
from noisebench.acquisition.methods.denoise import DenoiseRequest
from noisebench.acquisition.plan import load_plan
from noisebench.analysis import InputError, parse_result
from noisebench.analysis.curve import noise_curve
from noisebench.drivers.simulator import Studio
from noisebench.report.page import render_report
from noisebench.storage.images import open_burst, write_image
from noisebench.storage.results import write_result


@pytest.fixture
def files(tmp_path):
    """A dim Bayer burst as PNG files that state no pattern, and its profile."""
    frames = Studio(preset="bayer", scene="ramp", sensor={"width": 96, "height": 64}).burst(10, fill=0.1)
    for index, frame in enumerate(frames):
        write_image(tmp_path / f"burst/{index}.png", frame)
    np.save(tmp_path / "stack.npy", frames)
    write_result(tmp_path / "profile.json", noise_curve(frames, cfa="RGGB", bits=12))
    names = {"image": "burst/0.png", "profile": "profile.json", "out": "out.tif"}
    return {key: str(tmp_path / name) for key, name in names.items()}


def test_a_mosaic_is_written_with_its_depth_and_the_profiles_pattern(files, tmp_path):
    result = DenoiseRequest(**files, reference=str(tmp_path / "burst")).analyse()
    out = open_burst(files["out"])
    assert (out.dtype, out.shape, out.format.cfa) == (np.uint16, (64, 96), "RGGB")
    mean = np.load(tmp_path / "stack.npy")[1:].mean(axis=0)
    assert result.scores["adaptive"].mse.value == pytest.approx(np.mean((out[0] - mean) ** 2))
    assert result.scores["adaptive"].mse.value < 0.7 * result.scores["noisy"].mse.value
    assert "4095" in render_report(parse_result(result.model_dump(mode="json")))


def test_a_region_on_odd_pixels_shifts_the_profiles_pattern(files):
    assert DenoiseRequest(**files, roi="1,0,60,40").analyse().cfa == "GRBG"


def test_one_frame_of_a_stack(files, tmp_path):
    stack = files | {"image": str(tmp_path / "stack.npy")}
    assert np.array_equal(
        DenoiseRequest(**stack, frame=1).analyse().image, DenoiseRequest(**files).analyse().image
    )
    for frame, message in ((None, "10 frames; choose one"), (11, "no frame 11")):
        with pytest.raises(InputError, match=message):
            DenoiseRequest(**stack, frame=frame).analyse()


@pytest.mark.parametrize(
    ("out", "reference"),
    [
        ("burst/../burst/0.png", None),
        ("profile.json", None),
        ("burst/3.png", "burst"),
        ("burst/3.png", "burst/*.png"),
    ],
)
def test_no_input_is_overwritten(files, tmp_path, out, reference):
    before = (tmp_path / out).read_bytes()
    request = DenoiseRequest(
        **files | {"out": str(tmp_path / out)}, reference=reference and str(tmp_path / reference)
    )
    with pytest.raises(InputError, match="would overwrite"):
        request.analyse()
    assert (tmp_path / out).read_bytes() == before


@pytest.mark.extended
def test_the_bundled_plan_ranks_the_filters(tmp_path):
    plan = load_plan("denoise").model_dump(exclude_unset=True)
    plan["steps"][0] |= {"frames": 16, "dark_frames": 6}
    result = run_plan(plan, "simulated", tmp_path / "run").result.results["denoise"]
    psnr = {name: score.psnr.value for name, score in result.scores.items()}
    assert psnr["noisy"] < psnr["constant"] < psnr["adaptive"] < psnr["stabilised"]
    assert (result.verdict, result.reference_frames) == ("valid", 15)
