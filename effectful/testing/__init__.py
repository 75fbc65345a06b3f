"""Drives flows from a test, with no HTTP and no HTML: on the real engine, through real bytes, by the test's clock."""

from ._driver import Driver
from ._exploring.errors import Inconclusive, Unrepeatable
from ._exploring.explore import explore
from ._exploring.report import Exploration
from ._pages import Page
from ._tabs import Tab

__all__ = ["Driver", "Exploration", "Inconclusive", "Page", "Tab", "Unrepeatable", "explore"]
