"""The makers' own descriptions of twelve cameras. What is neutral is from their descriptions and manuals."""

import json

import pytest

pytest.importorskip("harvesters")

from support.emulated import some_of
from support.genapi_camera import camera_on
from support.real_cameras import RealCamera

ON, AUTO = (True, False), ("Continuous", "Off")
AUTOMATIC = {"ExposureAuto": AUTO, "GainAuto": AUTO}
RED, BLUE = (f"[BalanceRatioSelector={colour}]" for colour in ("Red", "Blue"))
AVT = AUTOMATIC | {
    "BalanceWhiteAuto": AUTO,
    "BalanceRatioAbs" + RED: (1.5, 1),
    "BalanceRatioAbs" + BLUE: (2.25, 1),
    "Gamma": (0.5, 1),
    "Hue": (5.0, 0),
    "Saturation": (1.5, 1),
    "DefectMaskColumnEnable": ("Enabled", "Disabled"),
    "DefectMaskPixelEnable": ("Enabled", "Disabled"),
    "ColorTransformationMode": ("Manual", "Off"),
    "LUTEnable[LUTSelector=LUT2]": ON,
    "IrisMode": ("Video", "Disabled"),
}
FLIR = AUTOMATIC | {
    "BalanceWhiteAuto": AUTO,
    "BalanceRatio" + RED: (1.5, 1),
    "BalanceRatio" + BLUE: (2.25, 1),
    "SequencerMode": ("On", "Off"),
    **dict.fromkeys(["GammaEnable", "SharpeningEnable", "SaturationEnable", "IspEnable", "LUTEnable"], ON),
    **dict.fromkeys(["BlackLevelClampingEnable", "DefectCorrectStaticEnable"], ON),
}
# For each feature, a value at which it acts and the one at which it does not.
CAMERAS = {
    "AVT_Mako_G125C": AVT,
    "AVT_Manta_1_44": AVT | {"EdgeFilter": ("Sharpen1", "Off")},
    "Adimec_Q12A180CXP_1_1_5": {
        **dict.fromkeys(["LUTEnable", "DefectPixelCorrectionEnable", "CrosshairOverlay"], ON),
        **dict.fromkeys(["DF_BlackClamp", "DF_ColumnOffsetCorrection", "BF_ColumnGainCorrection"], ON),
        "Gain": (1.5, 1.5),
        "HDR_Mode": ("MultiSlope2Slopes", "Off"),
        "DefectPixelTestMode": ("MarkDefectsWhiteOnVideo", "Off"),
    },
    "Allied_Vision_1800_U-811m": AUTOMATIC
    | {
        "CorrectionMode[CorrectionSelector=DefectPixelCorrection]": ("On", "Off"),
        "CorrectionMode[CorrectionSelector=FixedPatternNoiseCorrection]": ("On", "Off"),
        "ConvolutionMode": ("AdaptiveNoiseSuppression", "Off"),
        "BalanceRatio" + RED: (1.5, 1),
        "Gamma": (0.5, 1),
        "ContrastEnable": ON,
        "ColorTransformationEnable": ON,
    },
    "Basler-a2A2600-20gmBAS": AUTOMATIC
    | {
        "DigitalShift": (2, 0),
        "BslContrast": (0.5, 0),
        "BslBrightness": (-0.25, 0),
        "BslStaticDefectPixelCorrectionMode": ("Factory", "Off"),
        "TestPattern": ("Testimage1", "Off"),
    },
    "Basler-acA2440-20gm": AUTOMATIC
    | {
        "DigitalShift": (2, 0),
        "LightSourceSelector": ("Daylight", "Off"),
        "BalanceRatioAbs" + BLUE: (2.25, 1),
        "PgiMode": ("On", "Off"),
        "DemosaicingMode": ("BaslerPGI", "Simple"),
        "NoiseReductionAbs": (1.0, 0),
        "SharpnessEnhancementAbs": (2.0, 1),
        "VignettingCorrectionMode": ("On", "Off"),
        **dict.fromkeys(["SequenceEnable", "GammaEnable", "ColorAdjustmentEnable"], ON),
    },
    "Basler-scA1400-30gm": AUTOMATIC
    | {"DigitalShift": (1, 0), "BalanceRatioAbs" + RED: (1.5, 1), "SequenceEnable": ON, "GammaEnable": ON},
    "FLIR-BFS-PGE-50S4C": FLIR | {"ImageCompressionMode": ("Lossless", "Off")},
    "FLIR_ORX_10G_51S5M": FLIR | {"FfcEnable": ON},
    "Orca_Fire_C16240-20UP": {},
    "PGR_Blackfly_50S5C": AUTOMATIC
    | {
        "BalanceRatio" + RED: (1.5, 1),
        **dict.fromkeys(["GammaEnabled", "SharpnessEnabled", "HueEnabled", "SaturationEnabled"], ON),
        **dict.fromkeys(["pgrDefectPixelCorrectionEnable", "BlackLevelClampingEnable"], ON),
        **dict.fromkeys(["pgrHDRModeEnabled", "pgrPixelBigEndian"], ON),
    },
    "Tucsen_CXP_Dhyana6060BSI": {
        "TestPattern": ("GreyVerticalRamp", "Normal"),
        "DefectPixelCorrection": ("High", "OFF"),
        "AcquisitionTrigMode": ("Standard", "FreeRunning"),
        **dict.fromkeys(["DSNU", "PRNU", "TimeStamp"], ("ON", "OFF")),
    },
}
QUICK = ["AVT_Manta_1_44", "PGR_Blackfly_50S5C", "Tucsen_CXP_Dhyana6060BSI"]


@pytest.fixture
def shipped(data):
    def make(name, **how):
        device = RealCamera(data / "genicam" / f"{name}.xml", **how)
        device.set({key: on for key, (on, _) in CAMERAS[name].items()})
        return device

    return make


def held(device, name):
    return {key: device[key] for key in CAMERAS[name]}


def test_every_description_is_here(data):
    assert {path.stem for path in (data / "genicam").glob("*.xml")} == set(CAMERAS)


@pytest.mark.parametrize("name", some_of(CAMERAS, QUICK))
def test_all_processing_goes_off_and_comes_back(name, shipped, monkeypatch):
    device = shipped(name)
    before = held(device, name)
    with camera_on(device, monkeypatch) as camera:
        assert camera.configure().unlocked == ()
        assert [finding.message for finding in camera.findings() if finding.severity != "info"] == []
        assert camera.capabilities.exposure_range_s
        settings = json.loads(json.dumps(camera.all_settings(), allow_nan=False))
        neutral = {key: off for key, (_, off) in CAMERAS[name].items()}
        assert held(device, name) == pytest.approx(neutral, abs=0.002)
    assert held(device, name) == before
    assert {key.partition("[")[0] for key in CAMERAS[name]} <= {key.partition("[")[0] for key in settings}


@pytest.mark.parametrize("name", some_of(CAMERAS, ["AVT_Manta_1_44"]))
def test_features_that_are_absent_or_make_no_sense_do_no_harm(name, shipped, monkeypatch):
    """With its registers at zero, a description has ranges of no width and formulas that divide by zero."""
    device = shipped(name, only=["Width", "Height", "PixelFormat"])
    with camera_on(device, monkeypatch) as camera:
        assert camera.all_settings()["Width"] == camera.capabilities.width


@pytest.mark.extended
def test_kept_processing_stays_on_and_the_result_says_so(shipped, monkeypatch):
    device = shipped("PGR_Blackfly_50S5C")
    with camera_on(device, monkeypatch, keep=["defect", "BalanceRatio"]) as camera:
        assert camera.configure().unlocked == ()
        (finding,) = [finding for finding in camera.findings() if finding.severity == "warning"]
        assert (finding.code, finding.kind) == ("processing", "kept")
        assert "pgrDefectPixelCorrectionEnable is True" in finding.message
        assert "BalanceRatio (Red) is 1.5" in finding.message
        assert (device["pgrDefectPixelCorrectionEnable"], device["GammaEnabled"]) == (True, False)
    with camera_on(device, monkeypatch, keep="all") as camera:
        assert camera.configure().unlocked == ()
        assert (device["GammaEnabled"], device["ExposureAuto"]) == (True, "Off")
        assert "nonlinear" in [finding.code for finding in camera.findings()]


def test_a_camera_whose_gain_is_a_category_has_it_in_steps(shipped, monkeypatch):
    device = shipped("AVT_Manta_1_44")
    device.set({"BinningHorizontal": 2, "BinningVertical": 2})
    with camera_on(device, monkeypatch) as camera:
        assert (camera.capabilities.gain_range_db, camera.capabilities.gain_range_raw) == (None, (0, 500))
        camera.set_gain_raw(12)
        assert camera.configure().gain_raw == device["GainRaw"] == 12
        assert (camera.all_settings()["BinningVertical"], camera.identity["binning"]) == (2, "2x2")
    assert device["GainRaw"] == 0
