"""What can happen next. A move names things by their numbers, since their ids differ from one replay to the next."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias


@dataclass(frozen=True)
class Pick:
    option: int


@dataclass(frozen=True)
class Fill:
    example: int
    again: int = 0
    """How often it has been typed differently on this page."""


@dataclass(frozen=True)
class Press:
    button: int


@dataclass(frozen=True)
class Confirm:
    """Send the page as it is."""


@dataclass(frozen=True)
class Extend:
    """Ask for more time."""


@dataclass(frozen=True)
class Back:
    pass


@dataclass(frozen=True)
class Change:
    row: int


Reply: TypeAlias = Pick | Fill | Press | Confirm | Extend


@dataclass(frozen=True)
class Open:
    """The next visitor starts the flow."""

    visitor: int


@dataclass(frozen=True)
class Act:
    visitor: int
    action: Reply | Back | Change
    older: int | None = None
    """Which of the pages that they have seen it is done on, if not the latest."""


@dataclass(frozen=True)
class Happen:
    """Another system acts on an event that a run has waited for."""

    event: int
    function: int


@dataclass(frozen=True)
class Wait:
    """For the next timer."""


@dataclass(frozen=True)
class Mishap:
    """It befalls one piece of the app's code in a move. These are a method of `Driver` and its arguments."""

    method: str
    arguments: tuple[tuple[str, object], ...] = ()


class Move(NamedTuple):
    what: Open | Act | Happen | Wait
    surprises: int = 0
    mishap: Mishap | None = None

    @property
    def length(self) -> int:
        """Back and Change make one move with the answer that follows them."""
        return int(not (isinstance(self.what, Act) and isinstance(self.what.action, Back | Change)))

    def befallen_by(self, mishap: Mishap) -> "Move":
        return Move(self.what, self.surprises + 1, mishap)
