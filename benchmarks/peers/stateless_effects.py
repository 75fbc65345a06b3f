"""A loop of effects with stateless."""

import operator
from dataclasses import dataclass

from stateless import Ability, Depend, handle, run


@dataclass
class Double(Ability[int]):
    number: int


def double(ability: Double) -> int:
    return operator.mul(2, ability.number)


def add_up(count: int) -> Depend[Double, int]:
    total = 0
    for number in range(count):
        total += yield from Double(number)
    return total


def total(count: int) -> int:
    return run(handle(double)(add_up)(count))
