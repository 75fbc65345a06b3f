"""The dynamic environment: an immutable linked list of marks, whose head is in one `ContextVar`.

Child tasks and threads get the head that was current when they started. No node ever changes, so they cannot
disturb their parent, and a continuation can hold marks without copying them.

A node is a plain tuple, for speed: `(kind, key, value, owner, below, depth, origin, beyond)`. Its first four items are
the mark. `owner` is the context manager that will remove it, if there is one. Depths rise by one from node to node,
except where `requests` has left marks out.

`beyond` is a shortcut, or None. An `OUTSIDE_HANDLER` may have one to the first node that it does not hide, so that an
effect which is passed outward looks at each handler once. A mark that is put onto another node loses it.
"""

from collections.abc import Iterable
from contextvars import ContextVar
from typing import Any, Final, TypeAlias

from . import origins
from .origins import Origin

Mark: TypeAlias = tuple[int, Any, Any, Any]
Node: TypeAlias = tuple[int, Any, Any, Any, Any, int, Origin, Any]

KIND: Final = 0
KEY: Final = 1
VALUE: Final = 2
OWNER: Final = 3
BELOW: Final = 4
DEPTH: Final = 5
ORIGIN: Final = 6

# The kinds are stored by number.
BINDING = 0  # key: the variable's name
HANDLER = 1  # key: the effect type; value: the function that replies in place
CLAUSES = 2  # value: the clauses of a `handle`
GUARD = 3  # value: whether its last callback was an entry
OUTSIDE_BINDING = 4  # hides all marks down to and including the nearest binding of the variable named by key
OUTSIDE_HANDLER = 5  # hides all handlers down to and including the nearest one for the effect type in key
BARRIER = 6  # never captured. With a key, it also hides the marks from that depth up
NOTHING = -1  # it only has a depth, and is beneath every delimiter

ROOT: Node = (NOTHING, None, None, None, None, 0, origins.NOWHERE, None)
head: ContextVar[Node] = ContextVar("effectful.marks", default=ROOT)


def push(task: object, kind: int, key: Any = None, value: Any = None, owner: Any = None, beyond: Any = None) -> None:
    below = head.get()
    head.set((kind, key, value, owner, below, below[DEPTH] + 1, origins.here(below[ORIGIN], task), beyond))


def extend(task: object, marks: Iterable[Mark]) -> None:
    """Push several marks, outermost first."""
    node = head.get()
    origin = origins.here(node[ORIGIN], task)
    for kind, key, value, owner in marks:
        node = (kind, key, value, owner, node, node[DEPTH] + 1, origin, None)
    head.set(node)


def split(depth: int) -> tuple[list[Mark], Node]:
    """The marks above a depth, outermost first, and the node at it."""
    node, above = head.get(), []
    while node[DEPTH] > depth:
        above.append(node[:BELOW])
        node = node[BELOW]
    above.reverse()
    return above, node


def assign(depth: int, value: Any, task: object = None) -> None:
    """Give the mark at a depth another value. Where a request changes a mark from outside it, keep the old one."""
    top = head.get()
    kind, key, old, owner, below, _, origin, _ = down_to(depth, top)
    setter = origins.here(top[ORIGIN], task)
    if setter.request is not None and setter.request != origin.request:
        origin = setter._replace(replaced=origin.replaced or (old, origin))
    _move(depth, (kind, key, value, owner, below, depth, origin, None), 0)


def drop(depth: int) -> None:
    """Take out the mark at a depth. It is the top one, unless a generator has yielded inside a `with` block."""
    node = head.get()
    if node[DEPTH] == depth:
        head.set(node[BELOW])
    else:
        _move(depth, down_to(depth, node)[BELOW], 1)


def _move(depth: int, onto: Node, lower: int) -> None:
    """Put the marks above a depth onto another node."""
    node, above = head.get(), []
    while node[DEPTH] > depth:
        above.append(node)
        node = node[BELOW]
    for kind, key, value, owner, _, level, origin, _ in reversed(above):
        onto = (kind, key, value, owner, onto, level - lower, origin, None)
    head.set(onto)


def remove(owner: object) -> Node | None:
    """Take out the owner's nearest mark. There is none when a captured frame is being garbage collected."""
    node = head.get()
    if node[OWNER] is owner:
        head.set(node[BELOW])
        return node
    while node is not ROOT:
        if node[OWNER] is owner:
            drop(node[DEPTH])
            return node
        node = node[BELOW]
    return None


def binding(name: str, node: Node) -> Node | None:
    """The nearest visible binding of a variable, from `node` down."""
    waiting: list[str] = []  # a mask is resolved by looking for its own variable first
    while node is not ROOT:
        kind, key, _, _, below, _, _, _ = node
        if kind == BINDING:
            if key == name:
                if not waiting:
                    return node
                name = waiting.pop()
        elif kind == OUTSIDE_BINDING:
            waiting.append(name)
            name = key
        elif kind == BARRIER and key is not None:
            below = down_to(key - 1, below)
        node = below
    return None


def handler(effect: type, node: Node) -> tuple[Node, Any] | None:
    """The nearest visible mark that handles a type of effect, and its function for it."""
    waiting: list[type] = []
    while node is not ROOT:
        kind, key, value, _, below, _, _, beyond = node
        function = None
        if kind == HANDLER:
            function = value if issubclass(effect, key) else None
        elif kind == CLAUSES:
            for base in effect.__mro__:
                if base in value:
                    function = value[base]
                    break
        elif beyond is not None:
            below = beyond
        elif kind == OUTSIDE_HANDLER:
            waiting.append(effect)
            effect = key
        elif kind == OUTSIDE_BINDING:
            hidden = binding(key, below)
            below = hidden[BELOW] if hidden else ROOT
        elif kind == BARRIER and key is not None:
            below = down_to(key - 1, below)
        if function is not None:
            if not waiting:
                return node, function
            effect = waiting.pop()
        node = below
    return None


def down_to(depth: int, node: Node) -> Node:
    while node[DEPTH] > depth:
        node = node[BELOW]
    return node
