"""The bindings that a capture would take, for code that cannot capture."""

from typing import Any

from . import marks
from .machine import current
from .prompts import Prompt


def bindings_inside(prompt: Prompt) -> list[tuple[str, Any]]:
    """The name and value of each that was made inside the prompt, outermost first. None if it is not set."""
    machine = current()
    if machine is None or (found := machine.stack.find(prompt)) is None:
        return []
    above, _ = marks.split(machine.stack[found[0]].base)
    return [(key, value) for kind, key, value, _ in above if kind == marks.BINDING]
