"""Where an export may write."""

import os
from pathlib import Path

from ...analysis import InputError


def require_new(path: Path) -> Path:
    if os.path.lexists(path):
        raise InputError(
            f"{path} already exists, and an export never overwrites; remove it or choose another name."
        )
    return path
