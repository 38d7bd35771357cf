"""Benches, plans, and the runner that carries a plan out.

__init__.pyi lists the public names. Each is loaded when first used.
"""

from ..core.lazy import load_lazily

load_lazily(__name__)
