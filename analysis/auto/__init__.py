"""Frames in any order: sorting them by setting and scene, and measuring what they allow."""

from .result import AutoResult, Group, Setting

__all__ = ["AutoResult", "Group", "Setting"]
