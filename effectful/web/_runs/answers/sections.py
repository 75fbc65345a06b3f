"""The sections that a page is in."""

from collections.abc import Sequence
from typing import Any

from effectful import Dynamic

from .fingerprints import digest

SECTION: Dynamic[tuple[str, str, str]] = Dynamic("effectful.web.section", default=("", "", ""))
"""An id, which covers the sections around it too, the title, and a digest of its own key."""


class SectionBlock:
    """Its attributes are stored with the pages inside it."""

    def __init__(self, title: str, label: str) -> None:
        self.title = title
        self.label = label

    def __enter__(self) -> None:
        self.id = digest(f"{SECTION.get()[0]} {self.label}")
        self.binding = SECTION.bind((self.id, self.title, self.label))
        self.binding.__enter__()

    def __exit__(self, *exception: Any) -> None:
        self.binding.__exit__(*exception)


def sections_in(bindings: Sequence[tuple[str, Any]]) -> tuple[tuple[str, str, str], ...]:
    return tuple([value for name, value in bindings if name == SECTION.name]) if bindings else ()
