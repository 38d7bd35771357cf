import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

# Idle BLAS threads spin, which slows tests that run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Many tests start the program, which would otherwise be compiled each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Runs remember their last levelling, which must not pass from one test session to the next.
os.environ["NOISEBENCH_CACHE"] = tempfile.mkdtemp(prefix="noisebench-tests-")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--extended", action="store_true", help="also run tests that need system packages or take long"
    )


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--extended"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("extended")])
        items[:] = [item for item in items if not item.get_closest_marker("extended")]


def _fail_a_skip_in_ci(report):
    if report.skipped and os.environ.get("NOISEBENCH_NO_SKIPS") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"No test may be skipped in CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_a_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_a_skip_in_ci((yield))


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    if not os.environ.get("NOISEBENCH_DATA"):
        pytest.skip("set NOISEBENCH_DATA to the folder of public recordings")
    return Path(os.environ["NOISEBENCH_DATA"]).resolve()
