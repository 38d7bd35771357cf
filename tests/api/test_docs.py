"""The examples of docs/service.md and docs/production.md, run as they are written."""

import json
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from support.service import TOKEN, Served

PAGES = [Path(__file__).parents[2] / "docs" / name for name in ("service.md", "production.md")]
TEXT = "".join(page.read_text(encoding="utf-8") for page in PAGES)
PROGRAMS = Path(sys.executable).parent


def examples(language, url=""):
    blocks = re.findall(rf"^```{language}\n(.*?)^```", TEXT, re.MULTILINE | re.DOTALL)
    assert blocks
    return "\n".join(blocks).replace("http://127.0.0.1:8000", url)


@pytest.mark.extended
def test_the_python_example(served, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NOISEBENCH_TOKEN", TOKEN)
    exec(examples("python", served.url), {})
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("valid {'mono': '0.2")
    assert lines[-3:] == [
        "done None",
        "valid",
        str([served.get("runs", label="serial=B456")["runs"][0]["id"]]),
    ]


@pytest.mark.extended
def test_the_shell_examples(tmp_path):
    env = os.environ | {"PATH": f"{PROGRAMS}{os.pathsep}{os.environ['PATH']}", "no_proxy": "*"}
    with Served(tmp_path, "simulated") as service:
        script = examples("sh", service.url)
        done = subprocess.run(
            ["bash", "-euo", "pipefail", "-c", script], cwd=tmp_path, env=env, capture_output=True, text=True
        )
    assert done.returncode == 0, done.stderr
    assert "event: progress" in done.stdout
    assert json.loads((tmp_path / "device.json").read_text())["outcome"] == "pass"
    assert json.loads((tmp_path / "run.json").read_text())["result"]["verdict"] == "valid"
    assert zipfile.ZipFile(tmp_path / "run.zip").testzip() is None
    assert all(
        (tmp_path / name).stat().st_size
        for name in (
            "denoised.tif",
            "results.csv",
            "C789/report.html",
            "sorted.html",
            "junit.xml",
            "trend.csv",
        )
    )


@pytest.mark.extended
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "noisebench.service"
    unit.write_text(examples("ini").replace("/opt/noisebench/bin", str(PROGRAMS)))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (done.returncode, "noisebench.service" in done.stderr) == (0, False), done.stderr
