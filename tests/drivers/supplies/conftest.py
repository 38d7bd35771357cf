import pytest
from noisebench.drivers.supplies import line


@pytest.fixture
def short_pauses(monkeypatch):
    """For a fault that no pause cures, so that trying them all takes little time."""
    monkeypatch.setattr(line, "GAPS_S", (0.01, 0.02))
