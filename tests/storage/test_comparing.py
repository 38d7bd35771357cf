import json
import shutil
from pathlib import Path

import pytest
from noisebench import InputError, compare, read_result


@pytest.fixture
def run(tmp_path):
    """A copy of a released run, with these camera settings on record."""

    def copy(name, **settings):
        folder = shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / name)
        manifest = json.loads((folder / "manifest.json").read_text())
        (folder / "manifest.json").write_text(json.dumps(manifest | {"camera_settings": settings}))
        return folder

    return copy


def test_only_settings_that_are_known_to_differ_are_listed(run):
    old, first, second = run("old"), run("first", Gamma=1, Width=64), run("second", Gamma=2, Width=64)
    assert compare([old, first]).settings == {}
    assert compare([old, first, second]).settings == {"Gamma": {"old": None, "first": 1, "second": 2}}
    assert compare([old, first]).entries["old"].serial == "0"


def test_paths_and_results_are_named(run):
    a, b = run("a/run"), run("b/run")
    assert list(compare([a, b / "results.json", read_result(a)]).entries) == ["a/run", "b/run", "result 3"]
    with pytest.raises(InputError, match="twice"):
        compare([a, a / "results.json"])
