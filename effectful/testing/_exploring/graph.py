"""The pages and waits that a search has come to, and the ways between them."""

import re
from typing import NamedTuple

from .._pages import Page
from .._places import Place, Position

_VARYING = re.compile(r"[^\s<>:]*\d[^\s<>]*")
_TAG = re.compile(r"<[^>]*>")
_ENDINGS = 12
_LABELS = 4
_LONGEST = 48


class Node(NamedTuple):
    place: Place | None = None
    ending: str = ""
    """The wording of a last page, which has no place."""
    inside: tuple[str, ...] = ()


START = Node()


class Refusal(NamedTuple):
    page: Page
    is_made_up: bool


def node_for(page: Page, position: Position | None) -> Node:
    return Node(position.place, inside=position.inside) if position else Node(ending=without_numbers(_title(page)))


def wording_of(page: Page) -> str:
    """Without the words that have digits, such as keys and times."""
    return without_numbers(" ".join([_title(page), page.text or "", *map(str, page.options.values())]))


def without_numbers(text: str) -> str:
    return _VARYING.sub("…", text)


def _title(page: Page) -> str:
    if page.type == "wait" and not page.title:
        return f"Waiting for {', '.join(page.events)}" if page.events else "Sleeping"
    if title := page.title or page.context.get("title") or page.template:
        return str(title)
    if page.response is None:
        return page.type
    if "location" in page.response.headers:
        return "Redirect"
    return " ".join(_TAG.sub(" ", bytes(page.response.body[:500]).decode(errors="replace")).split()) or "End"


class Graph:
    """Its size depends on the flow's code, and not on the number of histories."""

    def __init__(self) -> None:
        self._nodes: dict[Node, tuple[str, str]] = {}  # the type and title of each
        self._edges: dict[tuple[Node, Node], dict[str, None]] = {}  # their labels
        self._starts: dict[tuple[Node, Node], None] = {}
        self._refusals: dict[Node, Refusal] = {}
        self._accepted: set[Node] = set()

    @property
    def places(self) -> set[Place]:
        return {node.place for node in self._nodes if node.place}

    def __contains__(self, node: Node) -> bool:
        return node in self._nodes

    def add(self, origin: Node | None, node: Node, page: Page, label: str) -> None:
        if node not in self._nodes:
            if node.ending and sum(bool(each.ending) for each in self._nodes) >= _ENDINGS:
                node = Node(ending="Other endings")
            self._nodes[node] = page.type, node.ending or without_numbers(_title(page))
        if origin is not None:
            labels = self._edges.setdefault((origin, node), {})
            if label and len(labels) <= _LABELS:
                labels[str(label)] = None

    def add_start(self, origin: Node, first: Node) -> None:
        """Of one run by another."""
        self._starts[origin, first] = None

    def note_refusal(self, node: Node, page: Page, *, is_made_up: bool) -> None:
        self._refusals.setdefault(node, Refusal(page, is_made_up))

    def note_acceptance(self, node: Node) -> None:
        self._accepted.add(node)

    def impassable(self) -> dict[Node, Refusal]:
        """The forms that have refused every answer."""
        return {node: refusal for node, refusal in self._refusals.items() if node not in self._accepted}

    def mermaid(self) -> str:
        names = {node: f"n{number}" for number, node in enumerate([START, *self._nodes])}
        lines = ["n0((start))"]
        for node, (kind, title) in self._nodes.items():
            opening, closing = {"wait": ("{{", "}}"), "final": ("([", "])")}.get(kind, ("[", "]"))
            lines.append(f"{names[node]}{opening}{_quoted(title)}{closing}")
        for (origin, node), labels in self._edges.items():
            label = ", ".join([*labels][:_LABELS] + ["…"] * (len(labels) > _LABELS))
            if origin in names:
                lines.append(f"{names[origin]} -->{f'|{_quoted(label)}|' if label else ''} {names[node]}")
        lines += [f"{names[origin]} -.-> {names[first]}" for origin, first in self._starts if origin in names]
        return "\n    ".join(["flowchart TD", *lines])


def _quoted(text: str) -> str:
    text = text if len(text) <= _LONGEST else f"{text[: _LONGEST - 1]}…"
    return '"' + re.sub(r'["#<>&`|\\\s]', lambda found: " " if found[0] == " " else f"#{ord(found[0])};", text) + '"'
