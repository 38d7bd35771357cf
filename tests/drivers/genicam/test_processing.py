"""Processing under names and ranges that the twelve descriptions lack, on real GenApi node maps."""

import pytest

pytest.importorskip("harvesters")

from genicam import gentl
from noisebench.drivers import DeviceError
from support import genapi_camera
from support.camera_runs import frames
from support.genapi_camera import Device, Node, basic_nodes, camera_on, choice, number


@pytest.fixture
def make(monkeypatch):
    def make(nodes, /, *formats, **options):
        device = Device(basic_nodes(*formats or ["Mono8"]) | nodes)
        return device, camera_on(device, monkeypatch, **options)

    return make


def said(camera):
    return {(finding.code, finding.kind): finding.message for finding in camera.findings()}


@pytest.mark.parametrize(
    ("name", "node", "neutral"),
    [
        ("BslSharpnessEnhancement", number(2.0, 0, 3.98), 1),
        ("BslSharpnessEnhancement", number(0.5, 0, 1), 0),
        ("BslLightSourcePreset", choice("Daylight5000K", "Off"), "Off"),
        ("LightSourcePreset", choice("Tungsten2800K", "Off"), "Off"),
        ("BslColorSpaceMode", choice("sRGB", "RGB"), "RGB"),
        ("Saturation", number(150.0, 0, 400, "<Unit>%</Unit>"), 100),
        ("Denoise", number(5, 1, 16), 1),
        ("DigitalGain", number(2.0, 0, 4), 1),
        ("DigitalGain", number(6.0, 0, 24), 0),
        ("FpncEnable", Node(True), False),
        ("DefectivePixelCorrection", Node(True), False),
        ("FlatFieldCorrection", choice("On", "Off"), "Off"),
    ],
)
def test_the_neutral_value_comes_from_the_features_own_range_and_entries(make, name, node, neutral):
    device, camera = make({name: node})
    with camera:
        assert (camera.configure().unlocked, camera.findings(), device[name]) == ((), [], neutral)
    assert device[name] == node.value


def test_digital_gain_goes_and_analogue_gain_stays(make):
    gain = number(6.0, 0, 24, "<Unit>dB</Unit>", selector="GainSelector")
    device, camera = make({"GainSelector": choice("DigitalAll", "AnalogAll", "Tap1"), "Gain": gain})
    with camera:
        assert camera.configure().gain_db == 6
        assert [device["Gain", entry] for entry in ("DigitalAll", "AnalogAll", "Tap1")] == [0, 6, 6]
        assert camera.all_settings()["Gain[Tap1]"] == 6


def test_a_gain_that_the_camera_copies_to_each_colour_can_be_swept(make):
    gain = number(6.0, 0, 24, "<Unit>dB</Unit>", selector="GainSelector")
    device, camera = make({"GainSelector": choice("All", "Red"), "Gain": gain})
    write = device.registers.write

    def write_both(address, data):
        key = device.registers._at(address)[0]
        write(address, data)
        if key[0] == "Gain":
            device.values |= dict.fromkeys([("Gain", "All"), ("Gain", "Red")], device[key])

    device.registers.write = write_both
    with camera:
        assert [camera.configure(gain_db=db).gain_db for db in (None, 12, None)] == [6, 12, 12]


def test_ratios_that_a_preset_rewrites_are_restored_after_it(make):
    device, camera = make(
        {"LightSourcePreset": choice("Daylight", "Off"), "BalanceRatio": number(1.75, 0, 8)}
    )
    write = device.registers.write

    def write_preset(address, data):
        write(address, data)
        if device.registers._at(address)[0][0] == "LightSourcePreset":
            device.values["BalanceRatio", None] = 1.0 if device["LightSourcePreset"] == "Off" else 1.5

    device.registers.write = write_preset
    with camera:
        assert device["BalanceRatio"] == 1
    assert (device["LightSourcePreset"], device["BalanceRatio"]) == ("Daylight", 1.75)


@pytest.mark.parametrize(
    "nodes", [{"DefectPixelCorrection": Node(True, access="RO")}, {"BalanceRatio": number(1536, 1, 4095)}]
)
def test_processing_that_cannot_be_switched_off_is_reported(make, nodes):
    with make(nodes)[1] as camera:
        assert camera.configure().unlocked == ()
        assert next(iter(nodes)) in said(camera)["processing", "stuck"]


def test_a_feature_that_cannot_be_read_is_not_taken_for_off(make):
    device, camera = make({"DigitalShift": number(2, 0, 4)})
    read = device.registers.read

    def refuse(address, length):
        if device.registers._at(address)[0][0] == "DigitalShift":
            raise gentl.AccessDeniedException("no")
        return read(address, length)

    device.registers.read = refuse
    with camera:
        assert "DigitalShift cannot be read" in said(camera)["processing", "stuck"]
        assert "DigitalShift" not in camera.all_settings()


def test_a_test_pattern_with_no_known_off_takes_the_bench_files_word(make):
    nodes = {"TestPattern": choice("Ramp", "Picture")}
    with make(nodes)[1] as camera:
        assert "give its neutral value under `nodes`" in camera.configure().unlocked[0]
    with make(nodes, nodes={"TestPattern": "Picture"})[1] as camera:
        assert camera.configure().unlocked == ()


def described(monkeypatch, category="Misc", description="Does wonders."):
    """Put the feature `Wizard` into a category, and give it a description."""
    xml = genapi_camera._xml

    def changed(nodes):
        text = xml(nodes).replace("<pFeature>Wizard<", f"<pFeature>{category}<")
        own = f'<Category Name="{category}"><pFeature>Wizard</pFeature></Category><Port '
        return text.replace("<Port ", own).replace(
            '"Wizard">', f'"Wizard"><Description>{description}</Description>'
        )

    monkeypatch.setattr(genapi_camera, "_xml", changed)


@pytest.mark.parametrize(
    ("name", "how"),
    [
        ("AcmeTemporalDenoise", None),
        ("RowNoiseCorrection", None),
        ("Wizard", {"category": "ImageProcessingControl"}),
        ("Wizard", {"description": "Reduces the visible noise by blending frames."}),
    ],
)
@pytest.mark.parametrize(
    ("node", "off"), [(Node(True), False), (choice("Strong", "OFF"), "OFF"), (number(3, 0, 9), 0)]
)
def test_an_unknown_feature_that_looks_like_processing_is_reported_unless_off(
    make, monkeypatch, name, how, node, off
):
    if how:
        described(monkeypatch, **how)
    device, camera = make({name: node})
    with camera:
        assert f"{name} is {node.value}" in said(camera)["processing", "unknown"]
        assert device[name] == node.value
    with make({name: node}, nodes={name: off})[1] as camera:
        assert camera.findings() == []
    with make({name: node}, keep=name)[1] as camera:
        assert list(said(camera)) == [("processing", "kept")]


def test_what_is_no_processing_or_is_behind_a_switch_is_not_reported(make):
    nodes = {"LineInputFilter": number(5, 0, 9), "FanEnable": Node(True)}
    nodes |= {"AcmeSmoothingEnable": Node(False), "AcmeSmoothingRadius": number(3, 0, 9)}
    with make(nodes)[1] as camera:
        assert camera.findings() == []


@pytest.mark.parametrize("name", ["Gama", "ExposureAuto"])
def test_keep_refuses_a_misspelling_and_an_automatic_control(make, name):
    _, camera = make({"Gamma": number(0.5, 0, 4), "ExposureAuto": choice("Continuous", "Off")}, keep=[name])
    with pytest.raises(DeviceError, match=f"`keep` names '{name}'.* it has Gamma"):
        camera.open()


def test_big_endian_pixels_that_cannot_be_switched_are_swapped(make):
    device, camera = make({"pgrPixelBigEndian": Node(True, access="RO")}, "Mono16")
    with camera:
        device.script = [{"raw_buffer": bytearray(device.picture().astype(">u2").tobytes())}]
        assert frames(camera)[0].pixels.tolist() == device.picture().tolist()


def test_the_older_name_of_the_frame_rate_switch(make):
    trigger = {"TriggerMode": choice("Off", "On"), "TriggerSource": choice("Line0", "Software")}
    device, camera = make(
        trigger | {"TriggerSoftware": Node(None), "AcquisitionFrameRateEnabled": Node(True)}
    )
    with camera:
        assert device["AcquisitionFrameRateEnabled"] is False
