"""Every public function is documented, its example runs, and the reference and the stub are current."""

import doctest
import importlib
import inspect
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).parents[2]
BUILDER = SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "build_reference.py")))
FOLDERS = ("acquisition", "analysis", "api", "cli", "core", "drivers", "report", "storage")
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for folder in FOLDERS
    for path in sorted((ROOT / folder).rglob("*.py"))
    if re.search(r"^ *>>> ", path.read_text("utf-8"), re.M)
]


def lacking(function):
    signature, parts = inspect.signature(function), BUILDER.sections(function)
    documented = {
        name.strip(" *\\")
        for head, text in BUILDER.entries(parts.get("Parameters", "")).items()
        for name in head.partition(":")[0].split(",")
        if text
    }
    gaps = [f"parameter {name}" for name in signature.parameters if name not in documented]
    gaps += [f"no such parameter as {name}" for name in sorted(documented - signature.parameters.keys())]
    if signature.return_annotation not in (None, "None") and not (
        parts.get("Returns") or parts.get("Yields")
    ):
        gaps.append("a return")
    examples = doctest.DocTestParser().get_examples(parts.get("Examples", ""))
    if not any(function.__name__ in e.source and not e.options.get(doctest.SKIP) for e in examples):
        gaps.append("an example that calls it")
    return gaps


def test_what_a_docstring_lacks_is_noticed():
    def scale(level_dn, gain) -> float:
        """Scale a level.

        Parameters
        ----------
        level_dn
            The level.
        factor
            The gain.

        Examples
        --------
        >>> scale(1, 2)  # doctest: +SKIP
        """

    assert lacking(scale) == [
        "parameter gain",
        "no such parameter as factor",
        "a return",
        "an example that calls it",
    ]


def test_every_public_function_documents_its_parameters_its_return_and_an_example():
    gaps = {
        f"{thing.__module__}.{name}": lacking(thing)
        for things in BUILDER.public_names().values()
        for name, thing in things.items()
        if inspect.isfunction(thing)
    }
    assert len(gaps) > 20
    assert {name: gap for name, gap in gaps.items() if gap} == {}


@pytest.mark.extended
@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_examples_run(module, tmp_path_factory, monkeypatch):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE, verbose=False)
    for test in doctest.DocTestFinder().find(importlib.import_module(f"noisebench.{module}")):
        if test.examples:
            monkeypatch.chdir(tmp_path_factory.mktemp("example"))
            assert runner.run(test).failed == 0, test.name
    assert runner.tries


@pytest.mark.parametrize("path", BUILDER.FILES, ids=lambda path: path.name)
def test_the_built_files_are_current(path):
    assert path.read_text("utf-8") == BUILDER.FILES[path](), "run `python docs/build_reference.py`"
