"""Compiling every resume point ahead of time. Otherwise each is compiled when a visitor first gets there."""

import functools
import inspect
import sys
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any, NamedTuple

from .._errors import NotResumable
from .decorator import resumable
from .source import Definition, NoSource, Source, is_installed, sources_of, was_read
from .syntax import can_suspend
from .units import unit_of


class Problem(NamedTuple):
    function: str
    filename: str
    line: int
    reason: str


def compile_problems(flows: Iterable[Any]) -> list[Problem]:
    """What cannot be compiled among the `@resumable` functions that the flows may reach, local ones included.

    They are looked for in every imported module that is part of a flow's package, or of no installed library.
    """
    packages = {_home(flow).partition(".")[0] for flow in flows}
    return sorted(
        (
            problem
            for source in dict.fromkeys(_sources(packages))
            for namesakes in source.definitions.values()
            for definition in namesakes
            if definition.unit or (definition.decorated and can_suspend(definition.node))
            for problem in problems_in(definition)
        ),
        key=lambda problem: (problem.filename, problem.line),
    )


def _home(flow: Any) -> str:
    while isinstance(flow, functools.partial):
        flow = flow.func
    return str(inspect.unwrap(flow).__module__)


def _sources(packages: set[str]) -> Iterator[Source]:
    library = sys.modules[resumable.__module__]
    for name, module in list(sys.modules.items()):
        namespace = vars(module) if type(module) is ModuleType else {}  # another kind may load itself when asked
        filename = namespace.get("__file__")
        if not isinstance(filename, str) or (name.partition(".")[0] not in packages and is_installed(filename)):
            continue
        uses_it = any(value is resumable or value is library for value in list(namespace.values()))
        if uses_it or was_read(name):
            try:
                yield from sources_of(name)
            except NoSource:  # then nothing in it can be decorated, and trying says so
                continue


def problems_in(definition: Definition) -> Iterator[Problem]:
    def problem(line: int, error: Exception) -> Problem:
        reason = str(error) if isinstance(error, NotResumable) else f"{type(error).__name__}: {error}"
        return Problem(definition.qualname, definition.source.filename, line, reason)

    try:
        points = unit_of(definition).points
    except NoSource:  # unreachable code
        return
    except Exception as error:
        yield problem(definition.first_line, error)
        return
    failed = set()
    for point in points:
        try:
            point.prepare()
        except Exception as error:
            if point.line not in failed:
                yield problem(point.line, error)
            failed.add(point.line)
