"""The share of a random sample of mutants of the fitting and validity code that the tests notice.

    pip install mutmut==3.10.0
    python benchmarks/mutants.py --seed 1 [--count 200] [--only 'line_fit|gain'] [--operators number] [TESTS ...]

The mutants are those of mutmut's operators, in functions, classes and constants alike. Only type annotations and
the wording of messages (string literals that hold a space) are left alone. A mutant that changes nothing, or that no
test reaches, counts as a survivor. Each runs in a fork, from memory, against the tests that reach its statement.
"""

import argparse
import os
import random
import re
import signal
import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, FrameType
from typing import Any

import libcst as cst
import pytest
from libcst.metadata import MetadataWrapper, PositionProvider
from mutmut.mutation.mutators import mutation_operators

ROOT = Path(__file__).resolve().parents[1]
SOURCES = sorted(path for room in ("fitting", "validity") for path in (ROOT / "analysis" / room).glob("*.py"))
TESTS = ["tests/analysis/fitting", "tests/analysis/validity"]
PYTEST = [
    "-xq",
    "--disable-plugin-autoload",
    "-o",
    "addopts=",
    "--import-mode=importlib",
    "-pno:cacheprovider",
]
# A mutant hangs if it takes this many times as long as its tests did, and this much longer, in CPU time.
SLOWER, GRACE_S = 5, 20


@dataclass
class Mutant:
    path: Path
    module: cst.Module
    node: cst.CSTNode
    changed: cst.CSTNode
    operator: str
    lines: range
    """Those of its statement."""
    names: list[str]
    """What it defines, if its lines run at import or as compiled code, where no trace sees them."""

    def source(self) -> str:
        changed = self.module.deep_replace(self.node, self.changed)
        return cst.ensure_type(changed, cst.Module).code

    def __str__(self) -> str:
        old, new = (" ".join(self.module.code_for_node(n).split()) for n in (self.node, self.changed))
        same = next((at for at, pair in enumerate(zip(old, new, strict=False)) if len(set(pair)) > 1), 0)
        start = max(same - 40, 0)
        return f"{self.path.name}:{self.lines[0]}: {old[start:][:80]}  ->  {new[start:][:80]}"


def mutants_of(path: Path) -> Iterator[Mutant]:
    wrapper = MetadataWrapper(cst.parse_module(path.read_text()), unsafe_skip_copy=True)
    places = wrapper.resolve(PositionProvider)

    def walk(node: cst.CSTNode, lines: range, names: list[str], in_function: bool) -> Iterator[Mutant]:
        if isinstance(node, cst.Annotation) or (isinstance(node, cst.SimpleString) and " " in node.value):
            return
        if isinstance(node, cst.BaseStatement):
            lines = range(places[node].start.line, places[node].end.line + 1)
        if isinstance(node, cst.FunctionDef) and not in_function:
            names, in_function = [node.name.value] if path.stem.endswith("kernel") else [], True
        elif isinstance(node, cst.SimpleStatementLine) and not in_function:
            text = wrapper.module.code_for_node(node.body[0])
            names = re.findall(r"\w+", re.split("[:=]", text)[0])
        for kind, operator, mutate in mutation_operators:
            for changed in mutate(node) if isinstance(node, kind) else ():
                yield Mutant(path, wrapper.module, node, changed, operator, lines, names)
        for child in node.children:
            yield from walk(child, lines, names, in_function)

    return walk(wrapper.module, range(1, 2), [], False)


class Reach:
    """A pytest plugin that records the tests that run each line, and their times."""

    def __init__(self) -> None:
        self.tests: dict[tuple[str, int], set[str]] = defaultdict(set)
        self.seconds: dict[str, float] = {}
        self.texts = {str(path): path.read_text().splitlines() for path in SOURCES}

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Any:
        def trace(frame: FrameType, *_: Any) -> Callable[..., Any] | None:
            if frame.f_code.co_filename not in self.texts:
                return None
            self.tests[frame.f_code.co_filename, frame.f_lineno].add(item.nodeid)
            return trace

        start = time.process_time()
        threading.settrace(trace)
        sys.settrace(trace)
        try:
            return (yield)
        finally:
            sys.settrace(None)
            threading.settrace(None)
            self.seconds[item.nodeid] = time.process_time() - start

    def of(self, mutant: Mutant) -> list[str]:
        """The tests that could notice it, quickest first."""
        places = [(str(mutant.path), line) for line in mutant.lines]
        if mutant.names:
            used = re.compile(rf"\b({'|'.join(mutant.names)})\b")
            places = [
                (path, number)
                for path, lines in self.texts.items()
                for number, line in enumerate(lines, 1)
                if used.search(line)
            ]
        tests = set().union(*(self.tests[place] for place in places))
        if mutant.names and not tests:
            tests = {
                test for (path, _), some in self.tests.items() if path == str(mutant.path) for test in some
            }
        return sorted(tests, key=self.seconds.__getitem__)


@dataclass
class Chosen:
    """A pytest plugin that runs these tests, in this order."""

    tests: list[str]

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        by_id = {item.nodeid: item for item in items}
        items[:] = [by_id[test] for test in self.tests]


def passes(path: Path, source: str, tests: list[str], limit_s: float) -> bool:
    """Run the tests in a fork that imports the analysis anew, with `source` in place of the file at `path`."""
    sys.stdout.flush()
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    try:
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        signal.setitimer(signal.ITIMER_PROF, limit_s)
        for name, module in list(sys.modules.items()):
            file = Path(getattr(module, "__dict__", {}).get("__file__") or "/")
            ours = name.split(".")[0] in ("noisebench", "support", "tests", "fault_matrix")
            if ours and (file == path or "kernel" not in name):
                del sys.modules[name]
        stored = SourceFileLoader.get_code

        def get_code(loader: SourceFileLoader, name: str) -> CodeType | None:
            # Under a name that is no file, numba neither reads nor writes its cache.
            return compile(source, "<mutant>", "exec") if Path(loader.path) == path else stored(loader, name)

        SourceFileLoader.get_code = get_code
        files = sorted({test.split("::")[0] for test in tests})
        os._exit(pytest.main([*PYTEST, "--tb=no", *files], [Chosen(tests)]))
    finally:
        os._exit(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tests", nargs="*", default=TESTS)
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--only", default="", help="a pattern for the names of the files to mutate")
    parser.add_argument(
        "--operators", default="", help="a pattern for the operators, such as 'number|operator'"
    )
    options = parser.parse_args()
    os.chdir(ROOT)
    sys.dont_write_bytecode = False

    reach = Reach()
    if pytest.main([*PYTEST, "--disable-warnings", *options.tests], [reach]):
        sys.exit("The tests fail without a mutant.")
    if not reach.tests:
        sys.exit(f"The tests did not run the code in {ROOT}. Install it with `pip install -e .`.")
    every = sorted(reach.seconds)
    if not passes(
        SOURCES[-1], SOURCES[-1].read_text(), every, GRACE_S + SLOWER * sum(reach.seconds.values())
    ):
        sys.exit("The tests fail in a fork without a mutant.")

    mutants = [m for path in SOURCES if re.search(options.only, path.name) for m in mutants_of(path)]
    mutants = [mutant for mutant in mutants if re.search(options.operators, mutant.operator)]
    sample = random.Random(options.seed).sample(mutants, min(options.count, len(mutants)))
    tried, killed = Counter(mutant.operator for mutant in sample), Counter()
    for mutant in sorted(sample, key=lambda mutant: (mutant.path, mutant.lines[0])):
        tests = reach.of(mutant)
        limit_s = GRACE_S + SLOWER * sum(reach.seconds[test] for test in tests)
        if tests and not passes(mutant.path, mutant.source(), tests, limit_s):
            killed[mutant.operator] += 1
        else:
            print("survived" if tests else "unreached", mutant)
    for operator, count in tried.most_common():
        print(f"{operator:22}{killed[operator]:4} of {count}")
    print(
        f"{killed.total()} of {len(sample)} died ({killed.total() / len(sample):.1%}), from {len(mutants)} in all."
    )


if __name__ == "__main__":
    main()
