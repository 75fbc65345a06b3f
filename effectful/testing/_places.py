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
    inside: tuple[str, ...]
    """The library's functions that it is in from there. A list has several pages at one place."""


def position_of(k: Continuation) -> Position:
    everything = k.frames
    frames = [frame for frame in everything if not frame.module.startswith("effectful.")] or everything
    last = frames[-1]
    inside = tuple(frame.function for frame in everything[everything.index(last) + 1 :])
    calls = [(frame.module, frame.function, frame.line, frame.rank, *frame.loops) for frame in frames]
    in_loop = any(frame.loops for frame in everything)  # a list is one too
    return Position(Place(last.module, last.function, last.line), frozenset([*calls, inside]), in_loop, inside)
