import runpy

import pytest


@pytest.mark.extended
@pytest.mark.timeout(600)
def test_stopping_at_a_precision_leaves_the_intervals_true(request):
    benchmark = runpy.run_path(request.config.rootpath / "benchmarks" / "precision_coverage.py")
    found = benchmark["coverage"](range(200), 0.03)
    assert len(set(found.frames)) > 1
    assert min(found.frames) > 12
    for name, share in found.held.items():
        assert 0.9 <= share <= 0.99
        # A sixth of the half-width; chance over 200 runs is a twenty-eighth.
        assert abs(found.bias[name]) < 0.005
