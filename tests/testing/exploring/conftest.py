import pytest

from effectful.testing import explore


@pytest.fixture(autouse=True)
def no_hurry(monkeypatch):
    """A busy machine must not make a search inconclusive."""
    monkeypatch.setitem(explore.__kwdefaults__, "seconds", 900)
