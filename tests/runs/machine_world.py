"""One run's state among visitors, workers, senders and children, with a flow that does anything at random.

Workers come only when `schedule` says that the run is due, so whatever that forgets is never done.
"""

import itertools
from dataclasses import dataclass, field

from effectful.web import Limits
from effectful.web._runs import machine, schedule
from effectful.web._runs.errors import Superseded
from effectful.web._runs.state import (
    CANCELLED,
    EXPIRED,
    Arrival,
    AtPage,
    Cause,
    Child,
    Deadline,
    Ending,
    Failure,
    Finished,
    Message,
    State,
    Stepping,
    Stuck,
    Waiting,
)
from effectful.web._runs.storage.status import Status, pack, unpack

LIMITS = Limits(idle=5000, unanswered=500, attempts=3)


@dataclass
class Page:
    epoch: int
    holds: tuple = ()
    deadlines: tuple = ()


@dataclass
class Step:
    epoch: int
    holds: tuple
    cause: Cause | None = None
    counts: bool = False
    taken: set = field(default_factory=set)
    released: set = field(default_factory=set)


class World:
    def __init__(self, random):
        self.random, self.now, self.ids = random, 1000.0, (f"x{number}" for number in itertools.count())
        self.is_child = random.random() < 0.3
        self.state = State(expires=self.now + LIMITS.unanswered, parent="parent" * self.is_child)
        self.pages, self.steps, self.turn = {}, [], None
        self.due, self.looked, self.abandoned, self.gone = None, False, False, False
        self.held, self.events, self.given, self.results = set(), [], [], {}
        self.stored_messages, self.delivered, self.children = [], [], {}
        self.attempts = self.uncounted = 0
        self.finish(self.start(Step(0, ())))

    def chance(self, probability):
        return self.random.random() < probability

    # Writing, which is where the invariants are checked

    def write(self, state, *, stepped=False):
        before, self.state = self.state, state
        self.looked &= state.epoch == before.epoch
        call = schedule.next_call(state, LIMITS, True, self.now, looked=self.looked)
        self.due = call and call.at
        assert state.epoch >= before.epoch, "1: the epoch has fallen"
        if before.cause and not stepped and not isinstance(state.phase, Ending):
            assert state.cause == before.cause, "2: a cause was replaced"
        if not stepped:
            assert state.paying in (before.paying, ""), "2: the key has changed"
        assert self.held <= state.holds.keys(), "4: something is held that is not on record"
        assert {name for name, hold in state.holds.items() if hold.sure} <= self.held, "4: a sure hold is not held"
        owes = state.cause or state.holds or state.outbox or isinstance(state.phase, Waiting | Ending)
        if owes or state.deadline or state.children or state.parent:
            assert schedule.is_kept(state, True), "5: the store would let it expire"
            assert self.due is not None or state.is_stuck, "5: nobody would come"
        if isinstance(state.phase, Finished | Ending):
            assert not state.parent and Child.ATTACHED not in state.children.values(), "7: relatives are not told"

    # Steps

    def start(self, step):
        """Those that have to do with holds, and those that must finish, take the turn."""
        if step.holds or step.cause or self.state.turn_key:
            self.turn = step
            for name in [each for each in self.state.holds if each not in step.holds]:
                self.release(name)
            for name in step.holds:
                if not (name in self.state.holds and self.state.holds[name].sure):
                    self.take(step, name)
        self.steps.append(step)
        return step

    def take(self, step, name):
        self.write(machine.doubt(self.state, (), {name: b"release"}))
        self.held.add(name)
        step.taken.add(name)

    def release(self, name):
        self.write(machine.doubt(self.state, [name]))
        if self.chance(0.15):
            return self.write(machine.fail_release(self.state, name, "Error", LIMITS, self.now))
        self.held.discard(name)
        self.write(machine.forget(self.state, [name]))

    def drop(self, step):
        self.steps.remove(step)
        self.turn = None if self.turn is step else self.turn

    def finish(self, step):
        holds, name, page_id = step.holds if self.chance(0.7) else (), next(self.ids), next(self.ids)
        if self.chance(0.25) and self.turn in (None, step) and not isinstance(self.state.phase, Ending):
            self.turn, holds = step, (*holds, name)
            self.take(step, name)
        messages, children = self.messages()
        phase = self.next_phase([*self.state.children, *children])
        holds = () if isinstance(phase, Finished) else holds
        reached = machine.Reached(step.epoch, page_id, phase, holds, step.cause, True, False, False, messages, children)
        before, has_turn = self.state, self.turn is step
        self.drop(step)
        try:
            state = machine.reach(before, reached, LIMITS, self.now)
        except Superseded:
            return
        assert step.epoch == before.epoch and not isinstance(before.phase, Ending), "1: an old step was stored"
        if messages or isinstance(phase, Waiting | Stepping):
            assert state.epoch > before.epoch, "1: earlier pages were not retired"
        if step.cause and step.cause.arrival and step.cause.arrival.stream:
            self.given.append(step.cause.arrival.number)
            assert self.given == list(range(len(self.given))), "6: an event was skipped or repeated"
        self.stored_messages += messages
        self.pages[page_id] = Page(state.epoch, holds, getattr(phase, "deadlines", ()))
        self.attempts = self.uncounted = 0
        self.write(machine.settle_holds(state, step.taken, ()) if has_turn else state, stepped=True)
        if isinstance(phase, Stepping) and self.turn is None:
            self.start(Step(state.epoch, holds, phase.cause))

    def messages(self):
        if self.chance(0.8):
            return (), {}
        if self.chance(0.5):
            return (Message(Message.SEND, next(self.ids)),), {}
        child = next(self.ids)
        return (Message(Message.SPAWN, child),), {child: Child.DETACHED if self.chance(0.3) else Child.ATTACHED}

    def next_phase(self, children):
        deadlines = (Deadline(self.now + 100, next(self.ids), 100, 2),) if self.chance(0.3) else ()
        return self.random.choice(
            [
                *[AtPage(deadlines)] * 3,
                *[Waiting(self.now, ("series",), tuple(children), None, deadlines, "site")] * 2,
                Waiting(self.now, (), (), self.now + 60, deadlines),
                Stepping(Cause(Cause.COMMIT, next(self.ids))),
                Finished(),
            ]
        )

    def attempt(self, button=None, *, counts):
        """Whatever step is due. False if there is none."""
        state = self.state
        if isinstance(state.phase, Ending) or not (cause := machine.judge(state, self.arrivals(), button, self.now)):
            self.looked = True
            return False
        abandoned, self.abandoned = self.abandoned, False
        unrecorded = isinstance(state.phase, Waiting) and not (cause.retires or abandoned or state.phase.children)
        if not unrecorded:
            self.write(machine.begin(state, cause, LIMITS, self.now, counts=counts, abandoned=abandoned and counts))
        if not isinstance(self.state.phase, Stuck):
            self.attempts += counts and not isinstance(state.phase, Stuck)
            assert self.attempts <= LIMITS.attempts + self.uncounted, "3: it is tried for ever"
            self.start(Step(self.state.epoch, self.state.inside, cause, counts))
        return True

    def arrivals(self):
        if not isinstance(phase := self.state.phase, Waiting):
            return []
        number = receipt.number + 1 if (receipt := self.state.receipts.get("series")) else 0
        found = [Arrival(child, self.results[child], b"") for child in phase.children if child in self.results]
        if phase.names and number < len(self.events):
            found.append(Arrival("series", self.events[number], b"value", "stream", number, True))
        return found

    # What can happen

    def answer(self):
        """Any page that the visitor has had: the newest, one that Back leads to, or one in another tab."""
        page_id = self.state.newest if self.chance(0.6) else self.random.choice([*self.pages])
        page, state = self.pages[page_id], self.state
        if self.turn or schedule.is_over(state, True, self.now):
            return
        passed = state.deadline and state.deadline <= self.now
        if state.cause or isinstance(state.phase, Waiting) or passed:
            self.uncounted += 1  # a visitor's attempt hides the death of the attempt before it
            self.attempt("Cancel" if self.chance(0.3) else None, counts=False)
        elif page.epoch == state.epoch:
            assert state.phase != Finished(closed=True), "a run was reopened whose key another may have"
            self.start(Step(state.epoch, page.holds))

    def succeed(self):
        if self.steps:
            self.finish(self.random.choice(self.steps))

    def fail(self):
        if self.steps:
            self.drop(step := self.random.choice(self.steps))
            if step.cause and step.epoch == self.state.epoch:
                self.write(machine.fail(self.state, step.cause, "Error", LIMITS, self.now, counts=step.counts))

    def crash(self):
        self.abandoned |= self.turn is not None
        self.steps, self.turn = [], None

    def send(self):
        self.events.append(self.now)
        if isinstance(self.state.phase, Waiting) and self.state.phase.names:
            self.due, self.looked = self.now, False

    def end_a_child(self):
        if running := [child for child, alive in self.children.items() if alive]:
            self.children[child := self.random.choice(running)] = False
            self.results[child] = self.now
            self.write(machine.child_ended(self.state, child))
            self.due = self.now if isinstance(self.state.phase, Waiting) else self.due

    def extend(self):
        if deadline := self.state.earliest(getattr(self.state.phase, "deadlines", ())):
            self.write(machine.extend(self.state, deadline, LIMITS, self.now))
            after = self.state.as_extended(deadline)
            assert after.left >= 0 and (after == deadline or deadline.at > self.now)

    def start_another_with_its_key(self):
        if isinstance(self.state.phase, Finished):
            self.write(machine.close(self.state))

    def cancel(self):
        if self.turn is None and self.chance(0.3):
            self.write(machine.end(self.state, CANCELLED))

    def wait(self):
        self.now += self.random.choice([1, 1, 10, 10, 60, 100, 600, 6000])

    def work(self):
        if self.turn or self.due is None or self.due > self.now:
            return
        self.deliver()
        if Failure.is_due(self.state.failure, self.now) and self.attempt(counts=True):
            return
        if self.abandoned:
            self.write(machine.count_death(self.state, LIMITS, self.now))
            self.abandoned = False
        if schedule.may_expire(self.state, True, self.now):
            assert not self.state.cause, "3: a step that must finish has expired"
            self.write(machine.end(self.state, EXPIRED))
            self.deliver()
        ending = isinstance(self.state.phase, Ending)
        if ending and Failure.is_due(self.state.failure, self.now):
            self.write(machine.unwound(self.state))
        for name in self.state.strays:
            assert name not in self.state.inside, "4: a hold around the newest page is released"
            if Failure.is_due(self.state.holds[name].failure, self.now):
                self.release(name)
        self.write(self.state)
        self.gone = ending and self.state.phase.unwound and not self.state.holds

    def deliver(self):
        for message in self.state.outbox:
            if message.kind in (Message.SEND, Message.SPAWN):
                assert message in self.stored_messages, "7: a message has left a step that was not stored"
            if message.kind == Message.SPAWN:
                self.children.setdefault(message.target, True)
            elif message.kind == Message.CANCEL:
                self.children[message.target] = False
            self.delivered.append(message)
        self.write(machine.delivered(self.state, set(self.state.outbox)))

    MOVES = (
        *[answer, succeed, work] * 5,
        *[wait, send] * 2,
        *[fail, crash, end_a_child, extend, start_another_with_its_key, cancel],
    )

    def play(self, moves):
        for _ in range(moves):
            if not self.gone:
                self.random.choice(self.MOVES)(self)
        assert unpack(*pack(Status(self.state))[1:]).state == self.state

    def leave(self):
        """Nobody comes back, and every worker that takes a step dies. The run must come to rest by itself."""
        for _ in range(100):
            self.crash()
            if self.gone or self.due is None:
                break
            self.now = max(self.now, self.due)
            self.work()
        else:
            raise AssertionError("3: it never comes to rest")
        if not self.state.is_stuck:
            assert not self.held, "4: something is never released"
            assert set(self.stored_messages) <= set(self.delivered), "7: a message is lost"
            assert self.is_child == any(each.kind == Message.REPORT for each in self.delivered), "7: the parent"
            assert all(self.state.children.get(child) is Child.DETACHED for child, up in self.children.items() if up)
