"""Keeping out of a request the marks that it has inherited from an earlier one. `origins` says how that happens."""

from collections.abc import MutableMapping
from typing import Any

from . import marks, origins
from .blocks import Block
from .machine import running_task
from .marks import BELOW, DEPTH, ORIGIN, ROOT, Node
from .origins import Origin


class own_request(Block):
    """A barrier, inside which there are only the marks of this ASGI request and those that surround the server."""

    __slots__ = ("_inherited", "_scope")

    def __init__(self, scope: MutableMapping[str, Any]) -> None:
        self._scope = scope

    def __enter__(self) -> None:
        task, inherited = running_task(), marks.head.get()
        own = origins.serving(self._scope, inherited[ORIGIN], task)
        kept = _without_others(inherited, own, task)
        self._task, self._inherited = id(task), None if kept is inherited else inherited
        marks.head.set((marks.BARRIER, None, None, self, kept, inherited[DEPTH] + 1, own, None))

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._shut(kind) is not None and self._inherited is not None:
            marks.head.set(self._inherited)
        del self._scope, self._inherited  # whatever inherits the mark must not keep the request alive


class without_other_requests:
    """The same without a barrier, for a whole app, which a `handle` or a prompt may surround."""

    __slots__ = ("_inherited", "_scope")

    def __init__(self, scope: MutableMapping[str, Any]) -> None:
        self._scope = scope
        self._inherited: Node | None = None

    def __enter__(self) -> None:
        if (inherited := marks.head.get()) is ROOT:
            return
        task = running_task()
        own = origins.serving(self._scope, inherited[ORIGIN], task)
        if (kept := _without_others(inherited, own, task)) is inherited:
            return
        if kept[DEPTH] < inherited[DEPTH]:
            kept = (marks.NOTHING, None, None, None, kept, inherited[DEPTH], own, None)
        self._inherited = inherited
        marks.head.set(kept)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._inherited is not None and kind is not GeneratorExit:  # the collector runs in any task
            marks.head.set(self._inherited)


def _without_others(node: Node, own: Origin, task: object) -> Node:
    """Each mark keeps its depth, which delimiters may have recorded."""
    nodes = []
    while node is not ROOT:
        nodes.append(node)
        node = node[BELOW]
    for each in reversed(nodes):
        kind, key, value, owner, below, depth, origin, _ = each
        if origin.replaced and _is_foreign(origin, owner, own, task):
            value, origin = origin.replaced
        if not _is_foreign(origin, owner, own, task):
            unchanged = below is node and origin is each[ORIGIN]
            node = each if unchanged else (kind, key, value, owner, node, depth, origin, None)
    return node


def _is_foreign(origin: Origin, owner: object, own: Origin, task: object) -> bool:
    if origin.is_in(task):
        return False
    if origin.request is not None:
        return origin.request != own.request
    if origin.task is None:
        return False
    # It surrounds the server, or else a request's helper task made it, with no scope in sight. Such a task soon ends.
    maker = origin.task()
    return (maker is None or maker.done()) and not getattr(owner, "_in_force", False)
