"""Benches, plans, and the runner that carries a plan out."""

from ..core.lazy import load_lazily

load_lazily(__name__)
