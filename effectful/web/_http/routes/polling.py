"""How a page moves on by itself."""

from ..pages.responses import Header
from ..requests.visitors import POLL


def refresh(url: str) -> Header:
    return b"refresh", f"5; url={url}?{POLL}=0".encode()
