"""Image files as people have them, opened as lazy bursts with the values as stored."""

from .bursts import open_burst, open_bursts, open_files, open_parts
from .foreign import is_store
from .layout import RawLayout
from .output import write_image
from .parts import Part, read_parts, read_sample
from .sources import is_junk

__all__ = [
    "Part",
    "RawLayout",
    "is_junk",
    "is_store",
    "open_burst",
    "open_bursts",
    "open_files",
    "open_parts",
    "read_parts",
    "read_sample",
    "write_image",
]
