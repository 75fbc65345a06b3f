"""What `bind`, `handler`, `guard` and `barrier` share: a `with` block that keeps one mark in the environment."""

from typing import Any

from . import marks
from .machine import active, current, running_task
from .marks import DEPTH, Node


class Block:
    __slots__ = ("_in_force", "_task")

    _task: int  # the id of the task that last entered or resumed it
    _in_force: bool  # it was entered, and has not been left

    def _open(self, kind: int, key: Any = None, value: Any = None) -> None:
        task = running_task()
        self._task, self._in_force = id(task), True
        marks.push(task, kind, key, value, self)

    def _shut(self, exception: type[BaseException] | None) -> Node | None:
        """Remove the mark and return it, if it is there."""
        if exception is GeneratorExit and self._task != id(running_task()):
            return None  # the collector runs in any task, perhaps a child that has inherited this very mark
        self._in_force = False
        node = marks.remove(self)
        machine = active.get()
        if node is not None and machine is not None and node[DEPTH] <= machine.stack.floor and machine is current():
            machine.stack.lower(node[DEPTH])
        return node
