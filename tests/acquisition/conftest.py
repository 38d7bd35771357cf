import pytest


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes far longer than a small run."""
    monkeypatch.setattr("noisebench.acquisition.runner.write_report", lambda *_: None)


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("NOISEBENCH_CACHE", str(tmp_path_factory.mktemp("cache")))
