"""`SharedValueWarning`, once for each place."""

import warnings

from ..._compiler.points import Point
from ..._errors import SharedValueWarning

_given: set[tuple[Point, str]] = set()


def is_given(point: Point, variable: str) -> bool:
    return (point, variable) in _given


def warn_once(point: Point, variable: str, problem: str) -> None:
    """Where the warning is an error, it is raised every time."""
    if not is_given(point, variable):
        source = point.unit.definition.source
        message = f"{point.function}() waits at line {point.line}, and {problem}"
        warning = SharedValueWarning(message, function=point.function, line=point.line, variable=variable)
        warnings.warn_explicit(warning, SharedValueWarning, source.filename, point.line, source.module)
        _given.add((point, variable))


def forget_warnings() -> None:
    """For whoever makes the warning an error, after it may have been given."""
    _given.clear()
