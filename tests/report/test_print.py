"""The report as Chromium prints it."""

import shutil
import subprocess

import pytest
from playwright.sync_api import sync_playwright
from support.full_models import full_model, result_of

pytestmark = pytest.mark.extended


@pytest.mark.parametrize("warnings", [0, 9])
def test_the_data_sheet_fills_one_page_of_a4(tmp_path, warnings):
    report = result_of(full_model(dual_gain=True), warnings=warnings).report(tmp_path / "report.html")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page()
        page.goto(report.as_uri())
        page.pdf(path=tmp_path / "report.pdf", prefer_css_page_size=True)
        browser.close()
    assert "(A4)" in subprocess.check_output(["pdfinfo", tmp_path / "report.pdf"], text=True)
    first, second, *_ = subprocess.check_output(["pdftotext", tmp_path / "report.pdf", "-"], text=True).split(
        "\f"
    )
    for part in ("Valid", "e-/DN", "stops", "Intercept", "What the noise is made of"):
        assert part in first
    assert second.startswith("Checks")
