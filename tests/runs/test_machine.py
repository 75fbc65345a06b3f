"""The state machine alone, against the invariants at the top of its file.

For the full run: HISTORIES=100000 pytest tests/runs/test_machine.py
"""

import os
from collections import Counter
from random import Random

import pytest

from effectful.web._runs import machine, schedule

from .machine_world import World

pytestmark = pytest.mark.once


def play(histories):
    """Returns how often each phase was the last, before and after everybody left."""
    phases = Counter()
    for seed in range(histories):
        try:
            world = World(Random(seed))
            world.play(10 + seed % 70)
            phases[type(world.state.phase).__name__] += 1
            world.leave()
            phases[type(world.state.phase).__name__] += 1
        except AssertionError as error:
            error.add_note(f"The seed is {seed}.")
            raise
    return phases


def test_no_history_breaks_an_invariant():
    phases = play(int(os.environ.get("HISTORIES", 1500)))
    assert phases.keys() == {"AtPage", "Waiting", "Stepping", "Stuck", "Ending", "Finished"}


@pytest.mark.parametrize(
    ("module", "name", "broken", "invariant"),
    [
        (machine, "check_epoch", lambda *_: None, "1"),
        (machine, "_take_cause", lambda state, *_: state, "6"),
        (machine, "doubt", lambda state, *_: state, "4"),
        (machine, "_tell_relatives", lambda state, phase: state._replace(phase=phase), "7"),
        (schedule, "owes_a_step", lambda *_: False, "5"),
    ],
)
def test_the_histories_notice_a_broken_rule(module, name, broken, invariant, monkeypatch):
    monkeypatch.setattr(module, name, broken)
    with pytest.raises(AssertionError, match=f"^{invariant}: "):
        play(1500)
