"""Immutable globals. After `plan = PRO` and a page, `plan is PRO` as long as `PRO` still has that value."""

import functools
import sys
from typing import Any

from .._errors import StaleContinuation
from .edits.addresses import public_home
from .holdings import parts_of
from .references import lookup


@functools.lru_cache(maxsize=1024)
def constants(kind: type, module: str) -> dict[int, tuple[Any, str, str]]:
    """A module's globals of a type, by id, each with where it is. One that may be in a cycle is left out."""
    namespace = getattr(sys.modules.get(module), "__dict__", {}).copy()
    found = (
        (name, value) for name, value in namespace.items() if type(value) is kind and not name.startswith(("__", "@"))
    )
    found = ((name, value) for name, value in found if not _holds_itself(value))
    return {id(value): (value, public_home(module, name), name) for name, value in found}


def _holds_itself(value: Any) -> bool:
    queue, seen = [value], {id(value)}
    for each in queue:
        for _, inner in parts_of(each):
            if inner is value:
                return True
            if id(inner) not in seen:
                seen.add(id(inner))
                queue.append(inner)
    return False


def constant(copy: Any, module: str, name: str) -> Any:
    try:
        current = lookup(module, name)
    except StaleContinuation:
        return copy
    return current if type(current) is type(copy) and current == copy else copy
