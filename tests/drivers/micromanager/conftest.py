import pytest

CONFIG = """# Written by hand, in the form that the hardware wizard saves.
Property,Core,Initialize,0
Device,DHub,DemoCamera,DHub
Device,Camera,DemoCamera,DCam
Device,White Shutter,DemoCamera,DShutter
Device,Lamp,DemoCamera,D-DA
Device,Median,DemoCamera,MedianFilter
Parent,Camera,DHub
Parent,White Shutter,DHub
Parent,Lamp,DHub
Parent,Median,DHub
Property,Core,Initialize,1
Property,Core,Camera,Camera
Property,Core,Shutter,White Shutter
Property,Core,ImageProcessor,Median
Property,Core,AutoShutter,1
ConfigGroup,System,Startup,Camera,OnCameraCCDXSize,128
ConfigGroup,System,Startup,Camera,OnCameraCCDYSize,96
ConfigGroup,System,Startup,Camera,PixelType,16bit
ConfigGroup,System,Startup,Camera,Mode,Noise
"""


@pytest.fixture
def config(tmp_path, monkeypatch):
    """A microscope of Micro-Manager's demonstration devices. No other adapters can be loaded."""
    adapters = pytest.importorskip("mm_test_adapters")
    monkeypatch.setenv("MICROMANAGER_PATH", str(adapters.device_adapter_path()))
    path = tmp_path / "my scope.cfg"
    path.write_text(CONFIG)
    return path
