"""A crash, or somebody else, at each moment of a booking in turn."""

import itertools
from functools import partial

import pytest

from effectful.web._runs import machine, schedule
from effectful.web._runs.steps import holds, waking
from effectful.web._runs.storage import labels, run

from .booking import MINUTES
from .trials import PURCHASE, REST, Trial

pytestmark = pytest.mark.once

A1, B2, GIFT = ("answer", 0, 0), ("answer", 1, 1), ("answer", 0, 2)
WORK, SEND, PRESS = ("work",), ("send",), ("press", 0)
AT_REVIEW, PAYING, LATE = [A1, A1, REST], [A1, A1, A1, REST], ("wait", 15 * MINUTES)

# What has happened, and then what is interrupted.
STORIES = {
    "purchase": ([], [*PURCHASE, ("live", 2 * MINUTES)]),
    "another seat": ([A1], [B2, ("answer", 1, 0)]),
    "back to the first seat": ([A1, REST], [B2]),
    "cancel, back, pay": ([A1], [PRESS, ("answer", 1, 0)]),
    "early payment": ([*AT_REVIEW, SEND], [A1]),
    "late payment": ([*PAYING, LATE], [WORK, SEND, WORK]),
    "giving up": (PAYING, [PRESS]),
    "walking away": ([A1, LATE], [WORK]),
    "cancelled": (PAYING, [("cancel",)]),
}

# What has happened, and then the two that race.
RACES = {
    "two seats": ([], A1, ("answer", 0, 1)),
    "double click on Pay": (AT_REVIEW, A1, A1),
    "Pay and another seat": (AT_REVIEW, A1, ("answer", 2, 1)),
    "Pay and the payment": (AT_REVIEW, A1, SEND),
    "Pay and cancel": (AT_REVIEW, A1, ("cancel",)),
    "a seat and a gift": ([], A1, GIFT),
    "a seat and a worker": ([], A1, WORK),
    "two senders": (PAYING, SEND, SEND),
    "a sender and a worker": (PAYING, SEND, WORK),
    "a button and the payment": (PAYING, PRESS, SEND),
    "a button and a worker": ([*PAYING, SEND], PRESS, WORK),
    "the deadline and the payment": ([*PAYING, LATE], WORK, SEND),
    "the deadline and a button": ([*PAYING, LATE], WORK, PRESS),
    "the deadline and an answer": ([*AT_REVIEW, LATE], WORK, A1),
    "two workers": ([*PAYING, SEND], WORK, WORK),
}


async def crash_everywhere(story, fault, transactions=False):
    before, actions = STORIES[story]
    for number, action in enumerate(actions):
        for at in itertools.count():
            async with Trial.begun(transactions) as trial:
                await trial.play([*before, *actions[:number]])
                struck = await trial.do(action, fault, at)
                if story == "back to the first seat":
                    await trial.do(A1)
                elif at % 2:  # the visitor tries again, before any worker has looked
                    await trial.do(action)
                await trial.finish()
            if not struck:
                assert at > 3 or action == REST  # in which nothing need be due
                break


async def interrupt_everywhere(race, *, second_turn=(), stall=False):
    before, *pair = RACES[race]
    for racers in dict.fromkeys([(*pair,), (*pair[::-1],)]):
        for turn in itertools.count():
            async with Trial.begun(transactions=turn % 2) as trial:
                await trial.play(before)
                interrupted = await trial.race(racers, [turn, *second_turn], stall=stall)
                await trial.play([A1, A1] if GIFT in racers else [])  # on to a second payment, if there is a way
                await trial.finish()
            if not interrupted:
                break


@pytest.mark.long
@pytest.mark.parametrize("story", STORIES)
async def test_a_kill_at_every_call(story):
    await crash_everywhere(
        story, "kill", transactions=story in ("another seat", "cancel, back, pay", "late payment", "cancelled")
    )


@pytest.mark.long
@pytest.mark.parametrize("fault", ["outage", "power"])
async def test_a_failing_store_at_every_call(fault):
    await crash_everywhere("purchase", fault)


@pytest.mark.long
@pytest.mark.parametrize("race", RACES)
async def test_one_runs_in_the_middle_of_the_other(race):
    await interrupt_everywhere(race)


@pytest.mark.parametrize("race", ["a seat and a gift", "two seats"])
async def test_each_runs_in_the_middle_of_the_other(race):
    await interrupt_everywhere(race, second_turn=[7])


@pytest.mark.parametrize("race", ["a seat and a worker", "two seats", "double click on Pay", "two workers"])
async def test_a_worker_runs_on_after_losing_its_claims(race):
    await interrupt_everywhere(race, stall=True)


async def nothing(*_, **__):
    return None


def without_durability(save):
    return lambda *arguments, durable=False, **options: save(*arguments, **options)


async def unrecorded(*_, **__):
    return True


# A fault that is put into the engine, and the trials that must notice.
SEEDED = {
    "no doubt before a release": (
        holds.Holds,
        "_doubt",
        nothing,
        partial(crash_everywhere, "back to the first seat", "kill"),
    ),
    "no due time": (
        schedule,
        "next_call",
        lambda *_, **__: None,
        partial(crash_everywhere, "walking away", "kill"),
    ),
    "no labels": (labels, "of_run", lambda *_: [], partial(interrupt_everywhere, "a sender and a worker")),
    "no record of a verdict": (waking, "record_attempt", unrecorded, partial(crash_everywhere, "giving up", "kill")),
    "nothing durable": (
        run.StoredRun,
        "save",
        without_durability(run.StoredRun.save),
        partial(crash_everywhere, "early payment", "power"),
    ),
    "no look at the epoch": (
        machine,
        "check_epoch",
        lambda *_: None,
        partial(interrupt_everywhere, "a seat and a gift", second_turn=[7]),
    ),
}


@pytest.mark.parametrize("fault", SEEDED)
async def test_the_trials_notice_a_seeded_fault(fault, monkeypatch):
    *patch, trials = SEEDED[fault]
    monkeypatch.setattr(*patch)
    with pytest.raises(AssertionError):
        await trials()
