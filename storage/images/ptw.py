"""PTW, the recordings of Cedip and FLIR thermal cameras: a header, then 16-bit frames that each have their own."""

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.burst import FrameFormat
from .file import Capture, ImageFile, damaged, plain_frames, read_array
from .metadata import positive, stated_bits, words


def open_ptw(path: Path) -> ImageFile:
    head = read_array(path, 0, (411,), np.dtype(np.uint8)).tobytes()
    header_bytes, gap, _, pixels, count = struct.unpack_from("<5I", head, 11)
    width, height, bits = struct.unpack_from("<3H", head, 377)
    if pixels != width * height:
        raise damaged(path, f"its header declares frames of {width}x{height}, and of {pixels} pixels")
    image = plain_frames(path, header_bytes + gap, count, (height, width), np.dtype("<u2"), gap)
    capture = Capture(positive(struct.unpack_from("<f", head, 407)[0]), model=words(head[44:64]))
    return replace(image, format=FrameFormat(stated_bits(bits, 16)), captures=[capture])
