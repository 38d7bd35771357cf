from dataclasses import astuple, replace
from types import SimpleNamespace

import numpy as np
import pytest
from noisebench.analysis.fitting.paper_form import bias_finding, paper_segments
from noisebench.analysis.fitting.segments import Binning, Segments
from noisebench.core.errors import InputError

from .exact import burst_of, facts, groups_of, map_of, near


def binning(levels, delta_dn=None, usable=True):
    levels = np.array([levels], float)
    return astuple(Binning.over([levels], [np.broadcast_to(usable, levels.shape)], delta_dn))


def table(segments):
    return np.array(astuple(segments)).T


def test_segments_are_centred_on_multiples_of_delta():
    assert binning([13, 47, np.nan], 10) == (5, 10, 5)
    assert binning([16, 44], 10) == (15, 10, 3)
    assert binning([1, 2], 0.5) == (0.75, 0.5, 3)
    assert Binning(5, 10, 5).labels(np.array([-9, 14.9, 15, 54, 99, np.nan])).tolist() == [0, 0, 1, 4, 4, 0]


def test_about_400_segments_span_the_usable_levels():
    assert binning([100, 1700])[1] == 4
    assert binning([100, 900, 3300], usable=[True, True, False])[1] == 2
    assert binning([30000, 30001, 110000], usable=[True, True, False])[1] == 2
    assert binning([7, 7], usable=False)[1] == 1 / 512


@pytest.mark.parametrize("delta_dn", [0, -1, np.inf, np.nan])
def test_delta_must_be_positive(delta_dn):
    with pytest.raises(InputError, match="positive"):
        binning([0, 1], delta_dn)


def test_a_million_segments_are_the_most():
    assert binning([2, 2 + 2**21], 2)[2] == 2**20 + 1
    with pytest.raises(InputError, match="share of full scale"):
        binning([2, 4 + 2**21], 2)


def test_pixels_are_pooled_by_level_or_by_key():
    noise, usable = map_of([[10, 12, 31, 11]], [[1, 3, 5, 99]], 5), np.array([[True, True, True, False]])
    by_level = Segments.of(noise, noise.level, usable, Binning(5, 10, 5))
    assert table(by_level) == near(np.array([[11, 2, 2, 8, 0.2, 11], [31, 5, 1, 4, 0.2, 31]]))
    keyed = replace(noise, key=np.float32([[20, 41, 43, 0]]))
    by_key = Segments.of(keyed, noise.level - 1, usable, Binning(5, 10, 5))
    assert table(by_key) == near(np.array([[9, 1, 1, 4, 0.2, 19], [20.5, 4, 2, 8, 0.1, 41]]))


def test_segments_are_joined_in_order_and_merged_by_their_degrees_of_freedom():
    joined = Segments.joined([groups_of([30, 10], [7, 5], [1, 3], 9, 0.4), Segments.point(10, 1, 2, 4)])
    assert table(joined).tolist() == [[10, 1, 2, 4, 0, 10], [10, 5, 9, 3, 0.4, 10], [30, 7, 9, 1, 0.4, 30]]
    assert table(joined.merged(np.array([-1, 8, 8]))) == near(
        np.array([[10, 1, 2, 4, 0, 10], [15, 5.5, 18, 4, 0.4, 15]])
    )


@pytest.mark.parametrize(("each", "few"), [(1, 10), (3, 20), (1000, 100)])
def test_the_bulk_leaves_out_what_could_be_defects(each, few):
    low, high = groups_of(np.arange(1, 101), 1, pixels=each).bulk()
    assert (low, high) == (np.ceil(few / each), np.ceil(100 - few / each))


def test_points_need_five_pixels_and_a_variance():
    groups = groups_of([10, 20.123456789, 30, 40], [4, 9, -1, 0], dof=7.6, pixels=[4, 5, 9, 6])
    points = groups.points(Binning(5, 10, 5))
    assert dict(points) == {"level": [20.12346, 40], "sigma": [3, 0], "pixels": [5, 6], "dof": [8, 8]}


def test_the_papers_form_is_the_variance_within_each_frames_segment():
    frames = np.array([[[9, 12, 30, 11, 50, 52]], [[11, 10, 32, 99, 51, 47]], [[10, 14, 31, 5, 49, 54]]])
    usable = np.array([[True, True, True, False, True, True]])
    survey = SimpleNamespace(burst=burst_of(frames), mean={"mono": frames.mean(0)}, usable={"mono": usable})
    first, last = (frames[:, 0, at : at + 2].var(axis=1, ddof=1).mean() - 100 / 12 for at in (0, 4))
    assert table(paper_segments(survey, Binning(5, 10, 5))["mono"]) == near(
        np.array([[11, first, 2, 2, 0, 11], [50.5, last, 2, 2, 0, 50.5]])
    )


@pytest.mark.parametrize(("frames", "severity"), [(19, "warning"), (20, "info")])
def test_the_papers_bias_is_named(frames, severity):
    assert facts(bias_finding(frames)) == ("paper-form", None, severity, None, 1 / frames)
    assert "variances 5% low" in bias_finding(frames).message
