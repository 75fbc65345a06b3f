"""The test that calls `explore`: its names, and the source of the functions that it passes."""

import ast
import contextlib
import copy
import inspect
import textwrap
from types import FunctionType

_NOT_THE_TEST = ("effectful.", "asyncio.", "anyio.", "uvloop")


class Caller:
    """It is made before the first history, while the test's own containers are as it made them."""

    def __init__(self) -> None:
        frame = inspect.currentframe()
        while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(_NOT_THE_TEST):
            frame = frame.f_back
        assert frame
        self.module, self.local = frame.f_globals, dict(frame.f_locals)
        own = () if frame.f_locals is frame.f_globals else self.local.values()
        self._copies = {id(each): copy.copy(each) for each in own if type(each) in (list, set, dict)}

    def as_it_was(self, value: object) -> object:
        return self._copies.get(id(value), value)


def closure_of(function: FunctionType) -> dict[str, object]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it is empty
            values[name] = cell.cell_contents
    return values


def definition_of(function: FunctionType) -> str | None:
    try:
        return textwrap.dedent(inspect.getsource(function))
    except OSError:
        return None


def lambda_of(function: FunctionType) -> str | None:
    """A line may have several, so it is the one whose body has the function's instructions."""
    code = function.__code__
    try:
        tree = ast.parse("".join(inspect.findsource(function)[0]))
    except (OSError, SyntaxError):
        return None
    spans = {((line, column), (last, end)) for line, last, column, end in code.co_positions() if end}
    for node in ast.walk(tree):
        if isinstance(node, ast.Lambda) and node.lineno == code.co_firstlineno:
            start, end = (node.body.lineno, node.body.col_offset), (node.end_lineno, node.end_col_offset)
            if any(start <= first and last <= end for first, last in spans):
                return ast.unparse(node)
    return None
