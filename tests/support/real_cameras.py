"""Real cameras' GenICam descriptions, on a dictionary of registers with invented values.

A camera says through registers what it has and how far each number goes. Here it has everything that its
description lists, and the ranges in RANGES, which follow the makers' manuals where they give one.
"""

import re
import xml.etree.ElementTree as ET
from contextlib import suppress
from types import SimpleNamespace

from genicam import genapi

from .genapi_camera import Told

BASICS = {"ExposureTimeReg_Mult": 1, "ExposureTimeReg_Div": 10**6, "ExposureTimeReg_Max": 10**6}
BASICS |= {"ScalingHorizontalAbs": 1.0, "ScalingVerticalAbs": 1.0}
BASICS |= {"Width": 64, "Height": 48, "ExposureTime": 5000.0, "ExposureTimeAbs": 5000.0}
RANGES = {
    "Width|Height": (8, 4096),
    "Offset[XY]": (0, 64),
    "ExposureTime(Abs|Raw)?|AcquisitionExpTime": (1, 1e6),
    "Gain": (0, 24),
    "GainRaw": (0, 500),
    "Gamma": (0.25, 4),
    "BalanceRatio(Abs)?": (0.25, 8),
    "DigitalShift": (0, 4),
    "Hue|BslHue": (-40, 40),
    "Saturation|BslSaturation": (0, 2),
    "BslContrast|BslBrightness": (-1, 1),
    "SharpnessEnhancementAbs": (1, 3.98),
    "NoiseReductionAbs|ColorTransformationMatrixFactor": (0, 2),
    "Scaling.*Abs": (0.125, 1),
    "Sharpness": (-12, 12),
}
PRESENCE, LIMITS = ("pIsImplemented", "pIsAvailable"), ("pMin", "pMax", "pInc", "Min", "Max", "Inc")


class Memory(genapi.AbstractPort):
    def __init__(self, cells):
        super().__init__()
        self.cells = cells

    def get_access_mode(self):
        return genapi.EAccessMode.RW

    def read(self, address, length):
        return bytes(self.cells.get(address + n, 0) for n in range(length))

    def write(self, address, data):
        self.cells.update(enumerate(bytes(data), address))


def _parsed(path):
    root = ET.parse(path).getroot()
    root.set("xmlns", root.tag[1:].partition("}")[0])
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _strip(element, tags):
    for child in [child for child in element if child.tag in tags]:
        element.remove(child)


def _behind(root, names):
    """These nodes, and those that hold their values."""
    holders = {
        e.get("Name"): [c.text for c in e if c.tag.startswith("pValue")]
        for e in root.iter()
        if e.tag != "EnumEntry"
    }
    names = list(names)
    for name in names:
        names += [holder for holder in holders.get(name, ()) if holder not in names]
    return set(names)


def _limit(element, low, high):
    """The schema wants the limits right after the value."""
    values = [n for n, child in enumerate(element) if re.fullmatch("p?Value.*|pIndex", child.tag)]
    for tag, value in (("Max", high), ("Min", low)):
        limit = ET.Element(tag)
        limit.text = str(int(value) if element.tag == "Integer" else value)
        element.insert(values[-1] + 1, limit)


class RealCamera:
    """Plays harvesters' ImageAcquirer, as far as opening goes. `camera[name]` goes past locks and limits."""

    def __init__(self, path, only=None):
        """With `only`, the description is left as it is, but for these features."""
        self.cells, self._ports, root = {}, [], _parsed(path)
        needed = _behind(root, only) if only else None
        for element in root.iter():
            name = element.get("Name", "")
            if needed is None or name in needed:
                for part in element.iter() if needed else [element]:
                    _strip(part, PRESENCE)
                own = name == "Gain" and element.findtext("Min") == "1"
                if element.tag in ("Integer", "Float") and not own:
                    _strip(element, LIMITS[:3])
                    for span in (span for names, span in RANGES.items() if re.fullmatch(names, name)):
                        _strip(element, LIMITS)
                        _limit(element, *span)
        self.remote_device, self.device = SimpleNamespace(node_map=self._load(root)), Told()
        for element in root.iter():
            _strip(element, (*PRESENCE, *LIMITS, "pIsLocked", "ImposedAccessMode"))
            element.text = {"AccessMode": "RW", "Cachable": "NoCache"}.get(element.tag, element.text)
        self._back_door = self._load(root)
        for node in self._back_door.nodes:
            if isinstance(node, genapi.IEnumeration) and node.node.is_feature():
                self._give_a_valid_entry(node)
        self.set(BASICS, required=False)

    def _load(self, root):
        node_map = genapi.NodeMap()
        node_map.load_xml_from_string(ET.tostring(root, encoding="unicode"))
        self._ports.append(Memory(self.cells))
        node_map.connect(self._ports[-1], "Device")
        return node_map

    @staticmethod
    def _give_a_valid_entry(node):
        try:
            node.get_value(False, True)
        except genapi.GenericException:
            with suppress(genapi.GenericException, IndexError):
                node.set_value(node.symbolics[0], False)

    def _node(self, key):
        """`key` is a name, or `Name[Selector=Entry]`."""
        name, _, selection = key.rstrip("]").partition("[")
        if selection:
            selector, entry = selection.split("=")
            self._back_door.get_node(selector).set_value(entry, False)
        return self._back_door.get_node(name)

    def __getitem__(self, key):
        return self._node(key).get_value(False, True)

    def set(self, values, required=True):
        for key, value in values.items():
            with suppress(*(() if required else [genapi.GenericException])):
                self._node(key).set_value(value, False)
        for node in self.remote_device.node_map.nodes:
            node.node.invalidate_node()
