"""Listing cameras and choosing one."""

import sys

import cv2
import pytest
from noisebench.core.errors import InputError
from noisebench.core.options import parse_options
from noisebench.drivers import DeviceError
from noisebench.drivers.uvc import UvcCamera, UvcListing, UvcOptions, list_cameras, listing
from support.video_capture import DirectShowWebcam


@pytest.fixture
def sysfs(tmp_path, monkeypatch):
    monkeypatch.setattr(listing, "SYSFS", tmp_path / "class")
    monkeypatch.setattr(listing, "default_backend", lambda: "v4l2")
    monkeypatch.setattr(cv2, "VideoCapture", None)

    def add(number, name, serial):
        usb = tmp_path / f"usb{number}"
        (usb / "interface").mkdir(parents=True)
        (usb / "idVendor").write_text("046d\n")
        (usb / "serial").write_text(f"{serial}\n")
        for index in (0, 1):
            node = tmp_path / "class" / f"video{number + index}"
            node.mkdir(parents=True)
            (node / "name").write_text(f"{name}\n", encoding="utf-8")
            (node / "index").write_text(f"{index}\n")
            (node / "device").symlink_to(usb / "interface")

    return add


def camera(**options):
    return UvcCamera(UvcOptions(backend="v4l2", **options))


@pytest.mark.skipif(sys.platform == "win32", reason="sysfs needs symbolic links")
def test_linux_lists_and_chooses_from_sysfs_alone(sysfs):
    assert list_cameras(probe=True) == []
    with pytest.raises(DeviceError, match="no V4L2 camera"):
        camera().open()
    sysfs(10, "Caméra", "0123")
    assert camera().resource == camera(device=10).resource == camera(device="/dev/video10").resource
    sysfs(2, "Webcam", "B7")
    assert list_cameras() == [
        UvcListing("Webcam", "B7", "/dev/video2"),
        UvcListing("Caméra", "0123", "/dev/video10"),
    ]
    assert camera(serial="B7").resource == "the camera /dev/video2"
    with pytest.raises(DeviceError, match=r"Several cameras.*video2.*video10"):
        camera().open()
    with pytest.raises(DeviceError, match="No camera has the serial number 'C1'"):
        camera(serial="C1").open()


def test_elsewhere_only_a_probe_opens_anything(monkeypatch):
    monkeypatch.setattr(listing, "default_backend", lambda: "dshow")
    monkeypatch.setattr(cv2, "VideoCapture", None)
    assert list_cameras() == []
    monkeypatch.setattr(cv2, "VideoCapture", webcam := DirectShowWebcam())
    assert [found.address for found in list_cameras(probe=True)] == ["0"]
    assert not webcam.opened


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"width": 640}, "both width and height"),
        ({"pixel_format": "H264"}, "choose from"),
        ({"pixel_format": "y16", "rgb": True}, "would reduce Y16"),
        ({"device": 0, "serial": "1"}, "not both"),
        ({"device": ""}, "neither an index nor a path"),
        ({"device": "/dev/video0", "backend": "dshow"}, "only by index"),
    ],
)
def test_keys_that_cannot_work(keys, message):
    with pytest.raises(InputError, match=message):
        parse_options(UvcOptions, keys, "bench")
