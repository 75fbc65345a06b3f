"""What every `dumps` of a continuation does about shared values. It has to be next to nothing.

Blocks are checked every time. Looking for copies is slow, so it is done the first few times that a frame waits at a
point with values of the same types, and then ever more rarely.
"""

from typing import Any

from ..._compiler.holders import in_use
from ..._compiler.points import Point
from ..._control.continuations import Continuation
from ..._control.segments import Live
from ..values.pickler import frames_of, generator_frames
from . import blocks

_ALWAYS = 8
_RAREST = 65_536

_counts: dict[tuple[Any, ...], int] = {}
_in_blocks: dict[Point, bool] = {}


def look_again() -> None:
    """Treat every place as new, as at the start of a test."""
    _counts.clear()


def watch(k: Continuation) -> bool:
    """Refuse it if it holds a lock or the like, and say whether it is time to look for copies."""
    due = False
    for entry in k._entries:
        if type(entry) is list:
            for frame in entry:
                point, values, _ = frame
                key = (point, *map(type, values)) if values else (point,)
                _counts[key] = count = _counts.get(key, 0) + 1
                if count <= _ALWAYS:
                    due, _in_blocks[point] = True, bool(point.managers or blocks.acquired(point))
                elif not (count & (count - 1) if count < _RAREST else count % _RAREST):
                    due = True
                if _in_blocks[point]:
                    blocks.check(k, frame)
        elif type(entry) is Live:
            blocks.check_plain(k, entry)
    if in_use:  # now, so that it is this continuation that lets go
        for frame in generator_frames(frames_of(k)):
            blocks.check(k, frame)
    return due
