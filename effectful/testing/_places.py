"""Where in the app's code a page or a wait is."""

from typing import NamedTuple

from effectful import Continuation


class Place(NamedTuple):
    module: str
    function: str
    line: int

    def __str__(self) -> str:
        return f"{self.module}:{self.function}:{self.line}"


class Position(NamedTuple):
    place: Place
    turn: frozenset[tuple[object, ...]]
    """The calls that led there, and the turn of each loop over a sequence. Only an open-ended loop repeats it."""
    in_loop: bool


def position_of(k: Continuation) -> Position:
    frames = [frame for frame in k.frames if not frame.module.startswith("effectful.")] or k.frames
    calls = [(frame.module, frame.function, frame.line, frame.rank, *frame.loops) for frame in frames]
    last = frames[-1]
    in_loop = any(frame.loops for frame in k.frames)  # a list is one too
    return Position(Place(last.module, last.function, last.line), frozenset(calls), in_loop)
