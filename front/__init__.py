"""Measure a camera's noise. The main functions are here, and each loads its modules when first used."""

import sys

from .moved import MovedModules

__version__ = "0.1.0"

sys.meta_path.append(MovedModules())
