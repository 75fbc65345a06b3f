"""Taking turns and timing them."""

import gc
import importlib.util
import shutil
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

K = TypeVar("K")
T = TypeVar("T")


@dataclass(frozen=True)
class Scale:
    rounds: int
    seconds: float
    """The length of one turn against a server. A turn inside this process takes a quarter of it."""
    divisor: int
    peers: bool = True
    against: str | None = None
    """An earlier commit, to do the same work in the same run."""

    def of(self, size: int) -> int:
        return max(size // self.divisor, 1)

    def lacks(self, *, package: str | None = None, command: str | None = None) -> str | None:
        """Why a peer or a database server that needs these is skipped, or None if it can run."""
        if not self.peers:
            return "peers are left out"
        if (package and not importlib.util.find_spec(package)) or (command and not shutil.which(command)):
            return f"{package or command} is not installed"
        return None


FULL = Scale(rounds=5, seconds=1.0, divisor=1)
QUICK = Scale(rounds=3, seconds=0.25, divisor=50)


class WrongAnswer(Exception):
    """A contender did not do the work, so its time means nothing."""


def check(found: object, expected: object, what: str) -> None:
    if found != expected:
        raise WrongAnswer(f"{what}: expected {expected!r:.300}, got {found!r:.300}")


def interleave(scale: Scale, contenders: Mapping[K, Callable[[], T]]) -> dict[K, list[T]]:
    """Each contender's result in each round, in a rotating order, so that drift hits all alike.

    A round to warm up comes first, unless there is only one round, which is a check and not a measurement.
    """
    names = list(contenders)
    results: dict[K, list[T]] = {name: [] for name in names}
    for number in range(scale.rounds + (scale.rounds > 1)):
        first = number % len(names)
        for name in names[first:] + names[:first]:
            gc.collect()
            results[name].append(contenders[name]())
    return {name: values[-scale.rounds :] for name, values in results.items()}


def cpu_each(scale: Scale, work: Callable[[], object], count: int = 1) -> Callable[[], float]:
    """A turn that repeats `work`, which does `count` operations, and gives this process's CPU seconds for one."""

    def turn() -> float:
        started, repeats = time.process_time(), 0
        while True:
            work()
            repeats += 1
            if (spent := time.process_time() - started) >= scale.seconds / 4:
                return spent / repeats / count

    return turn
