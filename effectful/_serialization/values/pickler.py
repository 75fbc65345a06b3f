"""What a reducer may ask of the pickler that it works for."""

import pickle
from collections.abc import Iterable, Set
from types import CellType, SimpleNamespace
from typing import Any

from ..._compiler.frames import Frame, contents
from ..._compiler.generators import generators_of
from ..._control.continuations import Continuation
from ..reduction import Reduction


class Pickler(pickle.Pickler):
    """It appends to `chunks`, and can be used again after `reset`."""

    substitutes = False  # whether it has any `instead`
    contents = staticmethod(contents)  # what to store in a cell

    def __init__(self) -> None:
        self.chunks: list[bytes] = []
        super().__init__(SimpleNamespace(write=self.chunks.append), 5)
        self.skip = frozenset[int]()  # ids of values that cannot be stored, to leave out where a frame can do without
        self.continuations: list[Continuation] = []
        self.frames: list[Frame] = []  # of those
        self.shells: dict[int, tuple[CellType, Reduction]] = {}

    def reset(self) -> None:
        self.memo = {}  # `clear_memo` would keep a large table, and go through it every time
        self.chunks.clear()
        if self.continuations or self.shells:
            self.continuations.clear()
            self.frames.clear()
            self.shells.clear()

    def shell(self, original: CellType) -> Reduction:
        """The cell without its contents. Only those who will read it store what is in it."""
        if id(original) not in self.shells:
            self.shells[id(original)] = original, Reduction((cell, ()))
        return self.shells[id(original)][1]

    def named(self) -> Set[int]:
        """The ids of the objects that are stored as a name."""
        return frozenset()

    def workings(self) -> Iterable[object]:
        """Its own containers that refer to objects that it has stored."""
        return [self.shells]

    def meet(self, k: Continuation, frames: list[Frame]) -> None:
        self.continuations.append(k)
        self.frames += frames

    def instead(self, frame: Frame) -> dict[str, Any]:
        """What to store in place of some variables of a frame that it has met."""
        return {}

    def keeps(self, original: CellType) -> bool:
        """Whether a frame has to stay linked to a cell that it will not use."""
        return False


def frames_of(k: Continuation) -> list[Frame]:
    frames: list[Frame] = []
    for entry in k._entries:
        if type(entry) is list:
            frames += entry
    return frames


def generator_frames(frames: list[Frame]) -> list[Frame]:
    """Those of the generators that the frames hold, and that wait at a `yield`."""
    return [state for _, state in generators_of(frames) if isinstance(state, Frame)]


def cell() -> CellType:
    return CellType()
