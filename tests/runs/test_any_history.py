"""The rules of waits, holds and commits, over any history. They are in `booking` and `trials`.

For a long run: EXAMPLES=5000 pytest tests/runs/test_any_history.py
"""

import asyncio
import os

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from .booking import MINUTES
from .trials import FAULTS, PURCHASE, Trial

pytestmark = [pytest.mark.once, pytest.mark.long]

tabs = st.sampled_from([0, 0, 0, 1, 1, 2, 3, 4, 6])
answers = st.tuples(st.just("answer"), tabs, st.integers(0, 3))
others = st.sampled_from([("send",), ("work",), ("live", 12)] * 3 + [("retry",), ("cancel",)])
actions = st.one_of(answers, answers.map(tuple), st.tuples(st.sampled_from(["back", "press"]), tabs), others)
at_once = actions.filter(lambda action: action[0] != "live")
gates = st.sampled_from(range(45))


class Booking(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.loop, self.trial = asyncio.new_event_loop(), None
        self.run = self.loop.run_until_complete

    @initialize(transactions=st.booleans(), progress=st.integers(0, 6))
    def begin(self, transactions, progress):
        self.block = Trial.begun(transactions)
        self.trial = self.run(self.block.__aenter__())
        self.run(self.trial.play(PURCHASE[:progress]))

    @rule(action=actions)
    def act(self, action):
        self.run(self.trial.do(action))

    @rule(action=actions, fault=st.sampled_from(FAULTS), at=gates)
    def crash(self, action, fault, at):
        self.run(self.trial.do(action, fault, at))

    @rule(racers=st.lists(at_once, min_size=2, max_size=3), turns=st.lists(st.sampled_from(range(16)), max_size=5))
    def race(self, racers, turns):
        self.run(self.trial.race(racers, turns))

    @rule(
        action=actions,
        what=st.sampled_from(["step", "take", "release", "transaction"]),
        times=st.sampled_from([1, 2, 5]),
    )
    def go_wrong(self, action, what, times):
        self.run(self.trial.play([("fail", what, times), action]))

    @rule(seconds=st.sampled_from([1, 10, MINUTES, 14 * MINUTES, 15 * MINUTES]), workers=st.booleans())
    def let_time_pass(self, seconds, workers):
        self.run(self.trial.do(("live" if workers else "wait", seconds)))
        if workers:
            self.run(self.trial.check_at_rest())

    def teardown(self):
        try:
            if self.trial:
                self.run(self.trial.finish())
        finally:
            if self.trial:
                self.run(self.block.__aexit__(None, None, None))
            self.loop.close()


TestBooking = Booking.TestCase
TestBooking.settings = settings(
    derandomize="EXAMPLES" not in os.environ,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("EXAMPLES", 150)),
    stateful_step_count=12,
    phases=[Phase.generate],  # shrinking a history takes many minutes
    suppress_health_check=list(HealthCheck),
)
