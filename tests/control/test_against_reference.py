"""Generated programs give the same result and trace on the runtime as on the reference interpreter."""

import random
from collections import Counter

import pytest

from effectful import reset

from . import calculus, reference
from .support import P, in_memory

PROGRAMS = 800


def programs(seeds):
    for seed in seeds:
        rng = random.Random(seed)
        term = ("reset", "p", ("bind", "x", 0, calculus.generate(rng, rng.randrange(5, 40), 0, ("p", "x"))))
        try:
            yield term, reference.run(term)
        except reference.OutOfFuel:
            continue


async def outcome(term, travel):
    calculus.trace.clear()
    try:
        result = await reset(P, calculus.evaluate, term, (), travel)
    except Exception as error:
        result = type(error).__name__
    return result, calculus.trace


@pytest.mark.long
async def test_generated_programs(travel):
    for term, expected in programs(range(PROGRAMS)):
        assert await outcome(term, travel) == expected, term
        assert [variable.values() for variable in calculus.VARIABLES.values()] == [[], []], term


def test_the_programs_are_varied():
    results = [expected for _, expected in programs(range(300))]
    events = Counter(event[0] for _, trace in results for event in trace)
    assert sum(type(result) is int for result, _ in results) > 100
    assert min(events[name] for name in ("suspend", "resume", "success", "failure", "caught", "apply")) > 30


@pytest.mark.parametrize(
    ("operator", "escaping", "resuming"), [("shift", 4, 14), ("control", 4, 5), ("shift0", 1, 14), ("control0", 1, 2)]
)
async def test_both_tell_the_four_operators_apart(operator, escaping, resuming):
    def nested(term):
        return ("reset", "p", ("add", 1, ("reset", "p", term)))

    twice = (operator, "p", (operator, "p", 1))
    resumed = ("add", (operator, "p", ("add", 3, ("call", 0, 0))), (operator, "p", 2))
    for term, expected in (nested(twice), escaping), (nested(resumed), resuming):
        assert reference.run(term) == await outcome(term, in_memory) == (expected, [])
