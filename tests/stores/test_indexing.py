"""Due times and labels, on every store and through the adapter."""

import asyncio
import random
from contextlib import aclosing

import pytest

from effectful.stores import Claim, open_store
from effectful.stores._adapter import indexed
from effectful.stores._indexing import Due, Index

from .helpers import DURABLE, LONG, Released, scanned

NOW, LATER = Due("q", 0), Due("q", LONG / 2)

pytestmark = pytest.mark.parametrize(
    ("store_url", "adapted"),
    [
        *(pytest.param(kind, False, id=kind) for kind in ("memory", *DURABLE)),
        *(pytest.param(kind, True, id=f"adapted-{kind}") for kind in ("memory", "sqlite")),
    ],
    indirect=["store_url"],
)


@pytest.fixture
async def store(store_url, adapted):
    async with aclosing(open_store(store_url, timeout=20)) as store:
        assert adapted or indexed(store) is store
        yield indexed(Released(store)) if adapted else store


async def put(store, run, due=None, labels=None, *, keep=LONG):
    version = (await store.read(run, [])).version
    assert await store.write(run, version, {}, keep=keep, index=Index(due, labels))


async def take(store, queue="q", *, holder="ann", seconds=LONG, limit=1000, **options):
    return [each.run for each in await store.take(queue, "step", holder, seconds, [], limit=limit, **options)]


async def test_an_empty_index(store):
    assert await take(store) == []
    for labels in [], ["a"]:
        assert await store.find(labels, limit=5) == []
        assert await store.wake(labels, "q") == 0


async def test_taking_claims_and_reads_and_changes_nothing_else(store):
    large = bytes(range(256)) * 1000
    await store.write("run", 0, {"a": b"1", "b": b"", "c": large}, keep=LONG, index=Index(NOW))
    assert await take(store, "other") == await take(store, limit=0) == []
    for _ in range(2):
        taken = await store.take("q", "step", "ann", LONG, ["b", "x", "a", "c"], limit=5)
        assert taken == [("run", (1, False, [b"", None, b"1", large]), False)]
        assert await take(store, holder="bob") == await take(store) == []
        assert not await store.claim(Claim("run", "step", "bob"), 1, LONG)
        assert await store.renew(Claim("run", "step", "ann"), 0)


async def test_a_run_is_due_when_its_time_has_come(store):
    await put(store, "later", LATER)
    await put(store, "soon", Due("q", 0.05))
    await asyncio.sleep(0.06)
    assert await take(store) == ["soon"]


async def test_the_earliest_go_first(store):
    for run in "cadbfe":
        await put(store, run, NOW)
        await asyncio.sleep(0.002)
    assert await store.claim(Claim("a", "step", "bob"), 1, LONG)
    assert await store.claim(Claim("d", "other", "bob"), 1, LONG)
    assert await take(store, limit=2, skip={"c"}) == ["d", "b"]
    assert await take(store) == ["c", "f", "e"]


async def test_a_write_changes_what_it_is_told_to(store):
    async def standing():
        due = [queue for queue in "qr" if await take(store, queue, seconds=0.001)]
        await store.renew(Claim("run", "step", "ann"), 0)
        return due, [label for label in "abc" if await store.find([label], limit=1)]

    await put(store, "run", NOW, ["a", "b", "a"])
    assert await store.write("run", 1, {"x": b""}, keep=LONG)
    assert await standing() == (["q"], ["a", "b"])
    await put(store, "run", Due("r", 0))
    assert await standing() == (["r"], ["a", "b"])
    await put(store, "run", LATER, {"b", "c"})
    assert await standing() == ([], ["b", "c"])
    await put(store, "run", NOW, ("b", "c"))
    assert await standing() == (["q"], ["b", "c"])
    await put(store, "run", None, [])
    assert await standing() == ([], [])


@pytest.mark.parametrize("durable", [False, True])
async def test_a_refused_write_leaves_the_index_alone(store, durable):
    await put(store, "run", NOW, ["a"])
    for version, claim in (0, None), (2, None), (1, Claim("run", "step", "bob")):
        index = Index(LATER, ["b"])
        assert not await store.write("run", version, {}, keep=LONG, claim=claim, durable=durable, index=index)
    assert await store.find(["a"], limit=5) == await take(store) == ["run"]
    assert await store.find(["b"], limit=5) == []


@pytest.mark.parametrize("ending", ["lapse", "own lapse", "lapse of a plain claim", "renew", "write"])
async def test_only_anothers_lapsed_claim_is_abandoned(store, ending):
    await put(store, "run", NOW)
    claim = Claim("run", "step", "bob" if ending == "own lapse" else "ann")
    if "plain" in ending:
        assert await store.claim(claim, 1, 0.001)
    else:
        assert await take(store, holder=claim.holder, seconds=0.001) == ["run"]
    assert await store.write("run", 1, {}, keep=LONG, claim=claim, release=ending == "write")
    if ending == "renew":
        assert await store.renew(claim, 0)
    await asyncio.sleep(0.005)
    (taken,) = await store.take("q", "step", "bob", LONG, [], limit=1)
    assert taken.abandoned == ending.startswith("lapse")


async def test_a_taken_run_is_kept_as_long_as_its_claim(store):
    await put(store, "run", NOW, keep=0.4)
    taken = await take(store)
    await asyncio.sleep(0.4)
    assert await scanned(store, expired=False) == taken


@pytest.mark.long
async def test_expired_runs_are_found_but_neither_taken_nor_woken(store, adapted):
    dead = [f"dead{n:03}" for n in range(5 if adapted else 300)]
    for run in dead:
        await put(store, run, NOW, ["a"], keep=0)
    await put(store, "live", NOW, ["a"])
    assert await take(store, limit=1) == ["live"]
    assert await store.wake(["a"], "q") == 1
    assert await store.find(["a"], limit=1000) == ["live", *reversed(dead)]
    assert await store.read(dead[0], []) == (1, True, [])
    assert await scanned(store, expired=True) == dead


async def test_deleting_leaves_nothing_for_a_new_run_with_that_id(store):
    await put(store, "run", NOW, ["a"])
    await store.delete("run")
    assert await store.write("run", 0, {}, keep=LONG)
    assert await take(store) == await store.find(["a"], limit=5) == []
    assert await store.wake(["a"], "q") == 0


async def test_finding_goes_through_the_union_in_pages(store):
    rng = random.Random(1)
    ids = ["~e" + "x" * 48, "~", "a", "a b", "a-", "aa", "A", "_", "{1}", *(f"{n}" for n in range(30))]
    names = ["a", "a:", "a b", "A", "'\"\\{}%*", "x" * 40]
    labels = {run: rng.sample(names, rng.randrange(4)) for run in ids}
    for run in ids:
        await put(store, run, None, labels[run])
    for wanted in [*([name] for name in names), names[:2], names]:
        expected = sorted((run for run in ids if set(labels[run]) & set(wanted)), reverse=True)
        found = await store.find(wanted, limit=4)
        for start in range(4, len(expected) + 4, 4):
            assert found == expected[:start]
            found += await store.find(wanted, limit=4, before=found[-1])
        assert found == expected
    assert await store.find(names, limit=0) == await store.find(names, limit=5, before="") == []


async def test_waking_makes_runs_due_and_fences_earlier_writes(store):
    await put(store, "was due", Due("r", 0), ["a"])
    await asyncio.sleep(0.002)
    await put(store, "other", NOW, ["c"])
    await asyncio.sleep(0.002)
    await put(store, "later", LATER, ["a", "b"])
    await put(store, "busy", None, ["b"])
    busy = Claim("busy", "step", "bob")
    assert await store.claim(busy, 1, LONG)
    assert await store.wake(["a", "b"], "q") == 3
    assert [(await store.read(run, [])).version for run in ("was due", "other", "later", "busy")] == [2, 1, 2, 2]
    assert await take(store, "r") == []
    assert await take(store) == ["was due", "other", "later"]
    assert not await store.write("busy", 1, {}, keep=LONG, claim=busy, release=True, index=Index(None))
    assert await store.write("busy", 2, {}, keep=LONG, claim=busy, release=True)
    assert await take(store) == ["busy"]
    assert await store.find(["a"], limit=5) == ["was due", "later"]


async def test_waking_leaves_the_expiry(store):
    await put(store, "long", None, ["a"])
    await put(store, "short", None, ["a"], keep=0.3)
    await store.wake(["a"], "q")
    await asyncio.sleep(0.45)
    assert await scanned(store, expired=True) == ["short"]


@pytest.mark.long
async def test_a_crowd_is_woken_once_and_shared_out(store, adapted):
    runs = [f"{n:03}" for n in range(20 if adapted else 600)]
    index = Index(LATER, ["a", "b"])
    assert all(await asyncio.gather(*(store.write(run, 0, {}, keep=LONG, durable=True, index=index) for run in runs)))
    assert await store.wake(["a", "b"], "q") == len(runs)

    async def work(holder):
        done = []
        while batch := await store.take("q", "step", holder, LONG, [], limit=37):
            for run, snapshot, _ in batch:
                claim = Claim(run, "step", holder)
                assert snapshot.version == 2
                assert await store.write(run, 2, {}, keep=LONG, claim=claim, release=True, index=Index(None, ["b"]))
                done.append(run)
        return done

    assert sorted(run for done in await asyncio.gather(*map(work, "wxyz")) for run in done) == runs
    assert await store.find(["a"], limit=5) == []
    assert await store.find(["b"], limit=1000) == runs[::-1]


async def test_no_wake_is_lost_among_racing_writes(store):
    """Each run is put off by a write, which either fails or comes before the wake."""
    runs = [f"{n:02}" for n in range(12)]
    for run in runs:
        await put(store, run, NOW, ["a"])
    writes = [store.write(run, 1, {}, keep=LONG, index=Index(LATER, ["a", run])) for run in runs]
    results = await asyncio.gather(*writes[:6], store.wake(["a"], "q"), store.wake(["a"], "q"), *writes[6:])
    assert results[6:8] == [12, 12]
    assert sorted(await take(store)) == runs
    for run, written in zip(runs, results[:6] + results[8:], strict=True):
        assert (await store.read(run, [])).version == 3 + written
        assert await store.find([run], limit=1) == [run] * written
