import base64
from html.parser import HTMLParser

import cv2
import numpy as np
import pytest
from noisebench.acquisition import run_plan
from noisebench.analysis import noise_curve, superposition
from noisebench.report.page import render_report
from noisebench.storage.results import read_result
from support.benches import small_bench

HOSTILE = '<script>alert(1)</script> {{ 7*7 }} $\\frac$ "x" &amp;'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    bench = small_bench(preset="bayer", faults={"flicker": 0.02})
    return run_plan("quick", bench, tmp_path_factory.mktemp("report") / "run", labels={HOSTILE: HOSTILE})


def test_the_verdict_and_the_numbers_come_first(run):
    text = Page(run.report.read_text("utf-8")).text
    slope = str(run.result.channels["Gr"].slope)
    order = [
        "Valid",
        "e-/DN",
        slope,
        "flicker",
        "Noise curve",
        "Superposition",
        "Settings and provenance",
    ]
    assert [text.index(part) for part in order] == sorted(text.index(part) for part in order)


def test_the_page_is_self_contained_and_users_text_stays_text(run):
    page = Page(run.report.read_text("utf-8"))
    assert "script" not in page.tags
    assert HOSTILE in page.text
    pictures = [
        link.removeprefix("data:image/png;base64,") for link in page.links if not link.startswith("#")
    ]
    assert len(pictures) >= 7
    for picture in pictures:
        assert cv2.imdecode(np.frombuffer(base64.b64decode(picture, validate=True), np.uint8), 0).std() > 5


def test_a_stored_result_renders_without_its_pictures_of_the_scene(run):
    live, stored = Page(run.report.read_text("utf-8")), Page(render_report(read_result(run.folder)))
    # Two scenes and the superposigram.
    assert live.tags.count("img") - stored.tags.count("img") == 3


def test_results_without_numbers_render():
    nothing = np.zeros((3, 16, 16), np.uint8)
    for result in (noise_curve(nothing), superposition(nothing, nothing, nothing)):
        assert "Not valid" in Page(render_report(result)).text
