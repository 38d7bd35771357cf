"""Frames in, results out. Nothing here touches a device or a file.

__init__.pyi lists the public names. Each is loaded when first used, so a command pays only for its method.
"""

from ..core.lazy import load_lazily

load_lazily(__name__)
