import base64

import cv2
import numpy as np
import pytest
from noisebench.analysis import FrameFormat
from noisebench.api.bench.preview import snapshot_of
from noisebench.drivers import CameraSettings
from support.emulated import SENSOR
from support.service import ONE_FRAME, problem


def decoded(url):
    return cv2.imdecode(
        np.frombuffer(base64.b64decode(url.partition(",")[2]), np.uint8), cv2.IMREAD_UNCHANGED
    )


def test_light_and_exposure_show_in_the_snapshot(served):
    def mean_dn(exposure_s, current_a):
        assert (
            served.http.put("/v1/bench/camera", json={"exposure_s": exposure_s}).json()["camera"][
                "exposure_s"
            ]
            == exposure_s
        )
        served.http.put("/v1/bench/lights", json={"currents_a": {"a": current_a}})
        histogram = served.get("bench/snapshot")["histograms"]["mono"]
        assert sum(histogram["counts"]) == SENSOR["width"] * SENSOR["height"]
        return histogram["mean_dn"]

    dark, once, twice = mean_dn(0.002, 0), mean_dn(0.002, 0.1), mean_dn(0.004, 0.1)
    assert (twice - dark) / (once - dark) == pytest.approx(2, rel=0.02)
    assert served.get("bench")["lights"]["a"]["on"]["current_a"] == pytest.approx(0.1, rel=0.05)
    served.done(ONE_FRAME)
    assert served.get("bench")["lights"]["a"]["on"] is None


@pytest.mark.parametrize(
    ("route", "body", "words"),
    [
        ("lights", {"currents_a": {"a": 0.1, "b": 0.351}}, "0.35 A"),
        ("lights", {"currents_a": {"a": -1}}, "greater than"),
        ("lights", {"currents_a": {"a": True}}, "number"),
        ("lights", {"currents_a": {"heater": 0.1}}, "no light 'heater'"),
        ("camera", {"exposure_s": 11}, "to 10"),
        ("camera", {"gain": 1}, "did you mean 'gain_db'"),
    ],
)
def test_the_benchs_limits_hold_by_hand(served, route, body, words):
    assert words in problem(served.http.put(f"/v1/bench/{route}", json=body), 422)
    assert served.get("bench")["lights"]["a"]["on"] is None
    assert served.get("health")["status"] == "ok"


def test_one_clipped_pixel_survives_reduction():
    frame = np.full((1201, 1603), 1000, np.uint16)
    frame[0::2, 0::2], frame[600, 800], frame[1, 1] = 3000, 4095, 0
    snapshot = snapshot_of(frame, FrameFormat(bits=12, cfa="RGGB"), CameraSettings(), 160, 1)
    overlay, picture = decoded(snapshot.clipping), decoded(snapshot.image)
    assert picture.shape == (120, 160, 3)
    assert picture[30, 30, 2] > picture[30, 30, 1] + 50
    assert overlay[0, 0, 0] == overlay[59:61, 79:81, 2].max() == 255
    assert np.count_nonzero(overlay[..., 3]) <= 5
    assert snapshot.histograms["R"].clipped_high == 1 / (601 * 802)
    assert snapshot.histograms["B"].clipped_low == 1 / (600 * 801)


@pytest.mark.parametrize(
    ("frame", "format", "white_dn"),
    [
        (np.full((9, 7, 3), 255, np.uint8), FrameFormat(bits=8), 255),
        (
            np.minimum(np.arange(6400).reshape(80, 80), 4095).astype(np.uint16) << 4,
            FrameFormat(bits=12),
            65520,
        ),
        (np.linspace(0, 1, 64, dtype=np.float32).reshape(8, 8), FrameFormat(), 1),
    ],
)
def test_any_pixel_format_clips_at_its_own_white(frame, format, white_dn):
    snapshot = snapshot_of(frame, format, CameraSettings(), 960, 32)
    assert snapshot.white_level_dn == white_dn
    assert next(iter(snapshot.histograms.values())).clipped_high == pytest.approx(np.mean(frame == white_dn))
