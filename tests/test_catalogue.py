"""The catalogue, the source and the manual name the same finding codes."""

import ast
from pathlib import Path

from noisebench.core.catalogue import CODES, tables

ROOT = Path(__file__).parents[1]
FOLDERS = ("acquisition", "analysis", "api", "cli", "core", "drivers", "report", "storage")
SOURCES = [
    path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py") if path.name != "catalogue.py"
]
NODES = [node for path in SOURCES for node in ast.walk(ast.parse(path.read_text("utf-8")))]


def literals(node):
    if isinstance(node, ast.IfExp):
        return literals(node.body) + literals(node.orelse)
    return [node.value] if isinstance(node, ast.Constant) and isinstance(node.value, str) else []


def codes_in_the_source():
    """What is given or assigned as `code`, and the codes of `ran` and `skipped`."""
    makers = {
        n.name
        for n in NODES
        if isinstance(n, ast.FunctionDef) and [a.arg for a in n.args.args[:1]] == ["code"]
    }
    for node in NODES:
        given = []
        if isinstance(node, ast.Call):
            name = getattr(node.func, "id", None)
            given = [keyword.value for keyword in node.keywords if keyword.arg == "code"]
            given += {"ran": node.args, "skipped": node.args[1:]}.get(name, [])
            given += node.args[:1] if name in makers and len(node.args) > 1 else []
        elif isinstance(node, ast.Assign):
            targets, values = (getattr(side, "elts", [side]) for side in (node.targets[0], node.value))
            given = [
                value
                for target, value in zip(targets, values, strict=False)
                if getattr(target, "id", "") == "code"
            ]
        yield from (text for value in given for text in literals(value) if " " not in text)


def test_every_code_is_in_the_catalogue():
    used = set(codes_in_the_source())
    assert {"flicker", "clipping", "limit"} <= used
    assert used - CODES.keys() == set()


def test_every_code_of_the_catalogue_is_used():
    assert CODES.keys() - {text for node in NODES for text in literals(node)} == set()


def test_the_manual_lists_the_catalogue():
    assert (ROOT / "docs" / "findings.md").read_text("utf-8").endswith(tables())
