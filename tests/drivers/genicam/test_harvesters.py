"""The real harvesters, with the producer in the genicam wheel. No other producer is ever loaded."""

import itertools
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("harvesters")

from genicam import gentl
from noisebench.drivers import DeviceError, DeviceTimeoutError
from noisebench.drivers.contract import CameraContract
from noisebench.drivers.genicam import GenICamCamera, GenICamOptions, find_producers, list_cameras
from support.camera_runs import frames, record_burst

VIKY = Path(gentl.__file__).with_name("viky.cti").resolve()
FAST = {"AcquisitionFrameRate": 200}


@pytest.fixture(autouse=True)
def no_installed_producers(monkeypatch):
    monkeypatch.delenv("GENICAM_GENTL64_PATH", raising=False)


def viky(**options):
    return GenICamCamera(GenICamOptions(**{"producer": VIKY, "serial": "0", "nodes": FAST} | options))


class TestContract(CameraContract):
    @pytest.fixture(params=["Mono8", "RGBa8"])
    def camera(self, request):
        return viky(pixel_format=request.param)


def test_finding_producers_only_looks_at_files(tmp_path, monkeypatch):
    for name in ("b.cti", "A.CTI", "notes.txt"):
        (tmp_path / name).write_text("not a library")
    folders = [str(tmp_path), "", str(tmp_path / "missing"), f'"{tmp_path}"']
    monkeypatch.setenv("GENICAM_GENTL64_PATH", os.pathsep.join(folders))
    monkeypatch.setitem(sys.modules, "harvesters.core", None)
    assert [path.name for path in find_producers()] == ["A.CTI", "b.cti"]


def test_opens_through_the_environment_by_serial_number(monkeypatch):
    monkeypatch.setenv("GENICAM_GENTL64_PATH", str(VIKY.parent))
    with viky(producer=None, serial=2) as camera:
        assert (camera.identity["model"], camera.identity["serial"]) == ("Viky", "2")
        assert camera.resource == "the GenICam camera 2"


def test_listing_and_a_second_camera_leave_an_open_one_working():
    with viky() as first:
        first.start()
        listed = list_cameras([VIKY])
        with viky(serial="1") as second:
            assert frames(second)
        assert first.read(10).pixels.shape == (400, 400)
    assert [(c.driver, c.model, c.serial) for c in listed] == [("genicam", "Viky", n) for n in "012"]
    assert list_cameras([VIKY]) == listed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"serial": None}, "Several cameras.*'0' .Viky., '1'"),
        ({"serial": "7"}, "No camera has the serial number '7'"),
        ({"producer": None}, "GENICAM_GENTL64_PATH"),
        ({"producer": Path("missing.cti")}, "no GenTL producer.*missing.cti"),
    ],
)
def test_says_what_to_change(options, message):
    with pytest.raises(DeviceError, match=message):
        viky(**options).open()


def test_a_broken_producer_is_named_without_a_traceback(tmp_path, capfd):
    (tmp_path / "broken.cti").write_text("not a library")
    with pytest.raises(DeviceError, match=r"producer failed.*broken\.cti"):
        viky(producer=tmp_path).open()
    assert "Traceback" not in capfd.readouterr().err


def test_a_camera_in_use():
    with viky(), pytest.raises(DeviceError, match="Close any other program"):
        viky().open()


def test_without_harvesters(monkeypatch):
    monkeypatch.setitem(sys.modules, "harvesters.core", None)
    with pytest.raises(DeviceError, match="pip install harvesters"):
        viky().open()


@pytest.mark.parametrize("refusal", [gentl.NotAvailableException, gentl.InvalidIdException])
def test_a_producer_without_events(refusal, monkeypatch):
    def refuse(*_):
        raise refusal("GCRegisterEvent")

    for module in (gentl.System, gentl.Interface, gentl.Device):
        monkeypatch.setattr(module, "register_event", refuse)
    with viky() as camera:
        assert frames(camera)


def test_a_producer_that_garbles_the_address_of_a_description(monkeypatch):
    urls, garbled = gentl.Port.url_info_list, {"TLSystem", "TLInterface", "TLDevice", "TLDataStream"}

    def rubbish(port):
        return b"\xc0\x80".decode() if port.module in garbled else urls.fget(port)

    monkeypatch.setattr(gentl.Port, "url_info_list", property(rubbish))
    with viky() as camera:
        assert frames(camera)
    garbled.add("Device")
    with pytest.raises(DeviceError, match="not UTF-8"):
        viky().open()


def test_ctrl_c_stays_ours():
    before = signal.getsignal(signal.SIGINT)
    with viky():
        assert signal.getsignal(signal.SIGINT) is before


@pytest.mark.parametrize(("serial", "strongest"), [("0", 0), ("2", 2)])
def test_the_red_camera_draws_red_and_the_blue_one_blue(serial, strongest):
    with viky(serial=serial, pixel_format="RGBa8") as camera:
        assert frames(camera)[0].pixels.sum(axis=(0, 1), dtype=int).argmax() == strongest


def test_a_region_on_a_camera_with_no_offsets():
    with viky(roi=(10, 20, 51, 130)) as camera:
        assert frames(camera)[0].pixels.shape == (130, 51)


def test_losses_match_the_gaps_in_the_ids(monkeypatch):
    whole = itertools.cycle([True, False, False])
    monkeypatch.setattr(gentl.Buffer, "is_complete", lambda self: next(whole))
    with viky() as camera:
        read = frames(camera, 12)
    lost = [frame.lost_before for frame in read[1:]]
    assert min(lost) >= 2
    assert lost == (np.diff([frame.id for frame in read]) - 1).tolist()


def test_endless_incomplete_buffers_end_in_a_timeout(monkeypatch):
    monkeypatch.setattr(gentl.Buffer, "is_complete", lambda self: False)
    with viky() as camera, pytest.raises(DeviceTimeoutError, match="incomplete frames"):
        frames(camera, timeout_s=1)


def test_a_new_stream_holds_no_frame_of_the_last():
    with viky() as camera:
        camera.start()
        assert [camera.read(10).id for _ in range(3)] == [1, 2, 3]
        camera.configure()
        assert frames(camera)[0].id == 1


def test_records_a_burst_into_a_run_folder(tmp_path):
    keys = f"driver = 'genicam'\nproducer = '{VIKY}'\nserial = 1\nroi = [0, 0, 120, 100]"
    run, burst = record_burst(tmp_path, keys, frames=5)
    assert (burst.count, burst.shape, burst.dtype) == (5, (100, 120), np.uint8)
    assert all(frame.min() < frame.max() for frame in burst)
    assert run.manifest.devices["camera"]["serial"] == "1"


def test_a_closed_camera_refuses_calls():
    with viky() as camera:
        pass
    for call in (camera.settings, camera.configure, camera.start, lambda: camera.read(1)):
        with pytest.raises(DeviceError):
            call()
