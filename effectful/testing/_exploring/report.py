"""What a complete search returns, and what it says while it is under way."""

import sys
import time
from dataclasses import dataclass

_SILENCE = 5.0  # seconds


@dataclass(frozen=True)
class Exploration:
    """Every history within these bounds has passed."""

    flow: str
    visitors: int
    surprises: int
    turns: int
    histories: int
    looping: int
    """How many of them were cut short, because a loop would have gone round more often than `turns`."""
    restless: int
    """In how many the timers never stopped, so that `at_rest` was not asked."""
    unreached: tuple[str, ...]
    """The pages and waits to which no visitor came, each as `module:function:line`."""
    graph: str
    """The others, in Mermaid."""

    def __str__(self) -> str:
        lines = [
            f"{self.flow}: {counted(self.histories, 'history')} passed, with {counted(self.visitors, 'visitor')}, "
            f"up to {counted(self.surprises, 'surprise')} and up to {counted(self.turns, 'turn')} of a loop."
        ]
        if self.looping:
            lines.append(f"In {self.looping:,} of them a loop could have gone on.")
        if self.restless:
            lines.append(f"In {self.restless:,} of them the timers never stopped, so at_rest was not asked.")
        if self.unreached:
            lines.append(f"Never reached: {', '.join(self.unreached)}.")
        return "\n".join([*lines, "", "```mermaid", self.graph, "```"])


class Progress:
    def __init__(self, flow: str) -> None:
        self._flow = flow
        self._start = self._said = time.monotonic()

    def show(self, histories: int, surprises: int, most: int) -> None:
        if (now := time.monotonic()) - self._said >= _SILENCE:
            self._said = now
            state = f"{counted(histories, 'history')} in {now - self._start:.0f} s, at {surprises} of {most} surprises"
            print(f"explore({self._flow}): {state}", file=sys.stderr, flush=True)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun if number == 1 else 'histories' if noun == 'history' else f'{noun}s'}"
