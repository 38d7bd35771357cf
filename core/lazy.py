"""Packages that load each of their names when it is first used, so that a command pays only for what it calls."""

import ast
import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any


def load_lazily(package: str) -> None:
    """Give a package the names that its `__init__.pyi` imports, and its modules as attributes."""
    module = sys.modules[package]
    homes = {
        alias.name: "." * statement.level + (statement.module or "")
        for statement in ast.parse(Path(str(module.__file__)).with_suffix(".pyi").read_text("utf-8")).body
        if isinstance(statement, ast.ImportFrom)
        for alias in statement.names
    }

    class Package(ModuleType):
        def __getattr__(self, name: str) -> Any:
            if name in homes:
                return getattr(importlib.import_module(homes[name], package), name)
            if name.isidentifier() and importlib.util.find_spec(f"{package}.{name}"):
                return importlib.import_module(f"{package}.{name}")
            raise AttributeError(f"module '{package}' has no attribute '{name}'")

        def __setattr__(self, name: str, value: Any) -> None:
            """Importing the module `superposition` must not hide the function of that name."""
            if not (name in homes and isinstance(value, ModuleType)):
                super().__setattr__(name, value)

        def __dir__(self) -> list[str]:
            return sorted({*super().__dir__(), *homes})

    vars(module)["__all__"] = sorted(homes)
    module.__class__ = Package
