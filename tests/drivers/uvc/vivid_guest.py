"""Run by test_vivid.py inside the virtual machine, in this order: the last test unplugs the camera."""

import fcntl
import os
import struct
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from noisebench.core.channels import split_channels
from noisebench.drivers import DeviceError, DisconnectedError
from noisebench.drivers.contract import CameraContract
from noisebench.drivers.uvc import UvcCamera, UvcOptions, list_cameras
from support.camera_runs import frames, record_burst

QUERYCTRL, G_CTRL, S_CTRL, G_FMT, NEXT_CONTROL = 0xC0445624, 0xC008561B, 0xC008561C, 0xC0D05604, 0x80000000
COLOUR_BARS, RED_FIELD = 0, 7
SMALL = {"width": 320, "height": 180}


class Vivid:
    """vivid's controls by name, through a handle of the test's own."""

    def __init__(self):
        assert Path("/sys/module/vivid").exists(), "These tests are only for the virtual machine."
        self.descriptor, self.ids, number = os.open("/dev/video0", os.O_RDWR), {}, 0
        while True:
            try:
                answer = fcntl.ioctl(self.descriptor, QUERYCTRL, struct.pack("I64x", number | NEXT_CONTROL))
            except OSError:
                return
            number, name = struct.unpack_from("I4x32s", answer)
            self.ids[name.rstrip(b"\0").decode()] = number

    def __getitem__(self, name):
        return struct.unpack(
            "Ii", fcntl.ioctl(self.descriptor, G_CTRL, struct.pack("Ii", self.ids[name], 0))
        )[1]

    def __setitem__(self, name, value):
        fcntl.ioctl(self.descriptor, S_CTRL, struct.pack("Ii", self.ids[name], value))

    def format(self):
        return fcntl.ioctl(self.descriptor, G_FMT, struct.pack("I204x", 1))[8:20]

    @contextmanager
    def holding(self, name, value):
        before, self[name] = self[name], value
        yield
        self[name] = before


@pytest.fixture(scope="module", autouse=True)
def vivid():
    device = Vivid()
    device["OSD Text Mode"], device["Test Pattern"] = 2, RED_FIELD
    return device


def make(**options):
    return UvcCamera(UvcOptions(**SMALL | {"frame_rate_hz": 30} | options))


class TestContract(CameraContract):
    @pytest.fixture
    def camera(self):
        return make()


def test_is_listed():
    assert [(c.address, "vivid" in c.model) for c in list_cameras()] == [("/dev/video0", True)]


def test_locks_what_there_is_and_restores_it(vivid):
    def state():
        return vivid["Gain, Automatic"], vivid["Horizontal Flip"], vivid.format()

    with vivid.holding("Horizontal Flip", 1):
        before = state()
        with make(gain=77) as camera:
            (reason,) = camera.configure().unlocked
            assert "no manual exposure" in reason
            assert (before[0], vivid["Gain, Automatic"], vivid["Gain"]) == (1, 0, 77)
            assert camera.identity["pixel_format"] == "RG16"
            with pytest.raises(DeviceError, match="in use"):
                make().open()
        assert state() == before


@pytest.mark.parametrize(
    ("name", "bits"),
    [("RGGB", 8), ("GRBG", 8), ("GBRG", 8), ("BA81", 8), ("BA10", 10), ("BG12", 12), ("GB16", 16)],
)
def test_a_red_field_lights_only_the_red_sites(vivid, name, bits):
    with vivid.holding("Vertical Flip", 1), make(pixel_format=name, roi=(3, 2, 100, 100)) as camera:
        declared = camera.capabilities.format
        planes = split_channels(frames(camera)[0].pixels, declared.cfa)
    assert declared.bits == bits
    assert {channel: (plane.min(), plane.max()) for channel, plane in planes.items()} == {
        "R": (2**bits - 1,) * 2,
        **dict.fromkeys(("Gr", "Gb", "B"), (0, 0)),
    }


@pytest.mark.parametrize(("name", "rgb"), [("YUYV", True), ("RGB3", False), ("BGR3", False)])
def test_a_red_field_is_red(name, rgb):
    with make(pixel_format=name, rgb=rgb) as camera:
        assert np.allclose(frames(camera)[0].pixels, [255, 0, 0], atol=3)


@pytest.mark.parametrize(
    ("name", "bits"),
    [("GREY", 8), ("Y10", 10), ("Y12", 12), ("Y16", 16), ("YUYV", 8), ("UYVY", 8), ("NV12", 8)],
)
def test_colour_bars_fall_in_luma_at_full_depth(vivid, name, bits):
    with vivid.holding("Test Pattern", COLOUR_BARS), make(pixel_format=name) as camera:
        pixels = frames(camera)[0].pixels
        assert (camera.capabilities.format.bits, pixels.shape) == (bits, (180, 320))
    assert np.all(pixels == pixels[0])
    bars = pixels[0, 20::40].astype(int)
    assert np.all(np.diff(bars) < 0)
    # The first bar is 191 of 255, and YUV spans 16 to 235. vivid's fixed-point luma may fall one step short.
    white = 180 if name in ("YUYV", "UYVY", "NV12") else 191
    assert bars[0] >> (bits - 8) in (white - 1, white)


def test_stale_frames_end_where_declared(vivid):
    with make(pixel_format="GREY") as camera, vivid.holding("Test Pattern", COLOUR_BARS):
        assert np.ptp(frames(camera, camera.capabilities.stale_frames + 1)[-1].pixels) > 100


def test_injected_drops_are_counted(vivid):
    with make(pixel_format="GREY") as camera:
        camera.start()
        for _ in range(20):
            camera.read(10)
        with vivid.holding("Percentage of Dropped Buffers", 50):
            read = [camera.read(10) for _ in range(30)]
    lost = sum(frame.lost_before for frame in read[1:])
    assert lost > 0
    assert lost == pytest.approx((read[-1].time_s - read[0].time_s) * 30 - 29, abs=2)


def test_records_a_burst_into_a_run_folder(vivid, tmp_path):
    keys = "driver = 'uvc'\npixel_format = 'RG12'\nwidth = 320\nheight = 180\nallow_unlocked = true"
    run, burst = record_burst(tmp_path, keys, frames=4)
    assert (burst.count, burst.shape, burst.format.bits, burst.format.cfa) == (4, (180, 320), 12, "RGGB")
    assert all(frame[:2, :2].tolist() == [[4095, 0], [0, 0]] for frame in burst)
    assert "vivid" in run.manifest.devices["camera"]["model"]


def test_a_disconnect_ends_the_stream(vivid):
    with make() as camera:
        camera.start()
        camera.read(10)
        vivid["Disconnect"] = 1
        with pytest.raises(DisconnectedError):
            for _ in range(10):
                camera.read(10)
