"""The protocol, on every store."""

import asyncio
import random
import string
from contextlib import aclosing

import pytest

from effectful.stores import Claim, MemoryStore
from effectful.stores._redis_scripts import index_key, run_keys

from .helpers import DURABLE, LONG, on, scanned

pytestmark = on("memory", *DURABLE)

ANN, BOB = Claim("run", "step", "ann"), Claim("run", "step", "bob")


async def test_a_missing_run(store):
    assert await store.read("run", ["a", "b"]) == (0, False, [None, None])
    assert not await store.write("run", 1, {"a": b"1"}, keep=LONG)
    assert not await store.write("run", 0, {"a": b"1"}, keep=LONG, claim=ANN)
    for expired in False, True:
        assert not await store.claim(ANN, 0, LONG, expired=expired)
        assert await scanned(store, expired=expired) == []
    assert not await store.renew(ANN, LONG)
    await store.delete("run")
    assert await store.read("run", []) == (0, False, [])


@pytest.mark.parametrize("durable", [False, True])
async def test_a_write_needs_the_current_version(store, durable):
    assert await store.write("run", 0, {"a": b"1", "b": b"2", "c": b"", "d": None}, keep=LONG, durable=durable)
    for wrong in 0, 2:
        assert not await store.write("run", wrong, {"a": b"no", "b": None}, keep=0, durable=durable)
    assert await store.read("run", ["c", "d", "b", "a", "b"]) == (1, False, [b"", None, b"2", b"1", b"2"])
    assert await store.write("run", 1, {"a": None, "b": b"3"}, keep=LONG, durable=durable)
    assert await store.read("run", ("a", "b", "c")) == (2, False, [None, b"3", b""])


async def test_names_and_bytes_are_opaque(store):
    names = ["version", "expires", "claims", "{x}", "a'b\"c\\", "$.a[0]", "%_ *", "NULL", "A", "a", "0", "00"]
    records = {name: name.encode() + bytes(range(256)) for name in names}
    for name in names:
        claim = Claim(name, name, name)
        assert await store.write(name, 0, {}, keep=LONG)
        assert await store.claim(claim, 1, LONG)
        assert await store.write(name, 1, records, keep=LONG, claim=claim, release=True)
        assert await store.read(name, names) == (2, False, list(records.values()))
    assert await scanned(store, expired=False) == sorted(names)


async def test_long_ids(store):
    stem = (string.ascii_letters + string.digits + "_.~-").ljust(99, "x")
    for last in "ab":
        assert await store.write(stem + last, 0, {stem + last: last.encode()}, keep=LONG)
    assert await store.read(stem + "a", [stem + "a", stem + "b"]) == (1, False, [b"a", None])
    assert await scanned(store, expired=False) == [stem + "a", stem + "b"]


@pytest.mark.parametrize("durable", [False, True])
async def test_a_write_without_records_creates_a_run_or_adds_to_its_version(store, durable):
    assert await store.write("run", 0, {}, keep=LONG, durable=durable)
    assert await store.read("run", []) == (1, False, [])
    assert await store.write("run", 1, {"a": b"1"}, keep=LONG)
    assert await store.write("run", 2, {}, keep=LONG, durable=durable)
    assert await store.read("run", ["a"]) == (3, False, [b"1"])


async def test_a_run_kept_for_no_time_is_in_the_very_next_scan(store):
    for n in range(20):
        assert await scanned(store, expired=True) == []
        if n % 2:
            await store.write(f"{n}", 0, {}, keep=20)
        assert await store.write(f"{n}", n % 2, {}, keep=0)
        assert await scanned(store, expired=True) == [f"{n}"]
        assert (await store.read(f"{n}", [])).expired
        await store.delete(f"{n}")


async def test_a_run_can_be_kept_for_a_century(store):
    century = 100 * 366 * 86400
    assert await store.write("run", 0, {}, keep=century)
    assert await store.claim(ANN, 1, LONG)
    assert await store.write("run", 1, {}, keep=century, claim=ANN, release=True)
    assert await store.read("run", []) == (2, False, [])
    assert (await scanned(store, expired=False), await scanned(store, expired=True)) == (["run"], [])


async def test_large_records_and_many_records(store):
    upload = random.Random(0).randbytes(10 << 20)
    assert await store.write("run", 0, {"a": upload, "b": upload[:300_000]}, keep=LONG)
    assert await store.read("run", ["a", "c"]) == (1, False, [upload, None])
    assert await store.write("run", 1, {"c": b"1", "a": b"small"}, keep=LONG)
    assert await store.write("run", 2, {"b": None}, keep=LONG)
    assert await store.read("run", ["a", "b", "c"]) == (3, False, [b"small", None, b"1"])
    many = {str(n): b"%d" % n for n in range(9000)}
    assert await store.write("run", 3, many, keep=LONG)
    assert (await store.read("run", list(many))).records == list(many.values())


async def test_an_expired_run_can_be_read_and_claimed_but_not_revived(store):
    await store.write("run", 0, {"a": b"1"}, keep=LONG)
    assert not await store.claim(ANN, 1, LONG, expired=True)
    await store.write("run", 1, {}, keep=0.02)
    await asyncio.sleep(0.03)
    assert not await store.claim(ANN, 2, LONG)
    assert await store.claim(ANN, 2, LONG, expired=True)
    assert not await store.claim(BOB, 2, LONG, expired=True)
    assert await store.renew(ANN, LONG)
    for version, claim in (0, None), (2, None), (2, ANN):
        assert not await store.write("run", version, {"a": None}, keep=LONG, claim=claim)
    assert await store.read("run", ["a"]) == (2, True, [b"1"])
    assert await scanned(store, expired=True) == ["run"]


async def test_a_claim_excludes_others_until_it_is_released(store):
    await store.write("run", 0, {}, keep=LONG)
    assert not await store.claim(ANN, 2, LONG)
    assert await store.claim(ANN, 1, LONG)
    assert not await store.claim(ANN, 1, LONG)
    assert await store.claim(Claim("run", "other", "bob"), 1, LONG)
    assert not await store.renew(BOB, 0)
    assert not await store.write("run", 1, {}, keep=LONG, claim=BOB, release=True)
    assert await store.write("run", 1, {}, keep=LONG, claim=ANN)
    assert not await store.write("run", 1, {}, keep=LONG, claim=ANN, release=True)
    assert not await store.claim(BOB, 2, LONG)
    assert await store.write("run", 2, {}, keep=LONG, claim=ANN, release=True)
    assert not await store.renew(ANN, LONG)
    assert await store.claim(BOB, 3, LONG)
    assert await store.renew(BOB, 0)
    assert not await store.write("run", 3, {}, keep=LONG, claim=BOB)
    assert await store.claim(ANN, 3, LONG)


async def test_a_lapsed_claim_is_its_holders_until_another_takes_it(store):
    await store.write("run", 0, {}, keep=LONG)
    await store.claim(ANN, 1, 0.01)
    await asyncio.sleep(0.02)
    assert await store.write("run", 1, {}, keep=LONG, claim=ANN)
    assert await store.renew(ANN, LONG)
    assert not await store.claim(BOB, 2, LONG)
    assert await store.renew(ANN, 0.01)
    await asyncio.sleep(0.02)
    assert await store.claim(BOB, 2, LONG)
    assert not await store.renew(ANN, LONG)
    assert not await store.write("run", 2, {}, keep=LONG, claim=ANN)


async def test_a_write_keeps_the_run_for_the_claims_that_remain(store):
    await store.write("run", 0, {}, keep=LONG)
    await store.claim(ANN, 1, LONG)
    assert await store.write("run", 1, {}, keep=0)
    assert not (await store.read("run", [])).expired
    assert await store.write("run", 2, {}, keep=0, claim=ANN, release=True)
    assert (await store.read("run", [])).expired


async def test_claiming_and_renewing_keep_the_run(store):
    async def expires_unless_held(run, renew):
        await store.write(run, 0, {}, keep=0.3)
        claim = Claim(run, "step", "ann")
        # On a stalled machine the run may expire first. Then it must stay expired.
        held = await store.claim(claim, 1, 0.01 if renew else LONG)
        if renew:
            held = await store.renew(claim, LONG) and not (await store.read(run, [])).expired
        await asyncio.sleep(0.31)
        assert (await store.read(run, [])).expired != held
        return held

    for attempt in range(5):
        held = await asyncio.gather(*(expires_unless_held(f"{attempt}{r}", r) for r in (False, True)))
        if all(held):
            break
    assert all(held)
    assert {f"{attempt}False", f"{attempt}True"} <= set(await scanned(store, expired=False))


async def test_delete_leaves_nothing_of_the_run_and_all_of_its_neighbours(store):
    for run in "ru", "run", "run2":
        await store.write(run, 0, {"a": b"1"}, keep=LONG)
    await store.claim(ANN, 1, LONG)
    await store.delete("run")
    assert await scanned(store, expired=False) == ["ru", "run2"]
    assert await store.write("run", 0, {}, keep=LONG)
    assert await store.read("run", ["a"]) == (1, False, [None])
    assert await store.read("run2", ["a"]) == (1, False, [b"1"])
    assert not await store.renew(ANN, LONG)


async def test_a_closed_store_opens_again(store):
    await store.aclose()
    await store.write("run", 0, {"a": b"1"}, keep=LONG)
    await store.aclose()
    await store.aclose()
    assert await store.read("run", ["a"]) == (1, False, [b"1"])


async def test_scans_go_on_over_many_batches(store):
    # All in one Redis shard, so that there too a scan takes several batches.
    runs = sorted([run for run in map(str, range(40_000)) if run_keys(run)[1] == index_key(0)][:540])
    dead, live = runs[::2], runs[1::2]
    for start in range(0, len(dead), 30):
        await asyncio.gather(*(store.write(run, 0, {}, keep=0) for run in dead[start : start + 30]))
        await asyncio.gather(*(store.write(run, 0, {}, keep=LONG) for run in live[start : start + 30]))
    assert await scanned(store, expired=True) == dead
    assert await scanned(store, expired=False) == live
    async with aclosing(store.scan(expired=True)) as scan:
        assert await anext(scan) in dead
    seen = []
    async for run in store.scan(expired=True):
        seen.append(run)
        if len(seen) % 8 == 0:
            await store.delete(run)
    assert sorted(seen) == dead
    assert await scanned(store, expired=True) == sorted(set(dead) - set(seen[7::8]))


async def test_random_operations_agree_with_the_memory_store(store):
    rng, model = random.Random(1), MemoryStore()
    for _ in range(300):
        run = rng.choice("xy")
        version = (await model.read(run, [])).version + (rng.random() < 0.1)
        claim = Claim(run, rng.choice("kl"), rng.choice("ab"))
        records = {key: rng.choice([None, rng.randbytes(3)]) for key in rng.sample("pqr", 2)}
        options = {"keep": rng.choice([0, LONG, LONG]), "claim": rng.choice([None, claim])}
        name, args, options = rng.choice(
            [("write", (run, version, records), options | {"release": rng.random() < 0.5})] * 4
            + [("claim", (claim, version, rng.choice([0, LONG])), {"expired": rng.random() < 0.2})] * 3
            + [("renew", (claim, rng.choice([0, LONG])), {})] * 2
            + [("delete", (run,), {})]
        )
        assert await getattr(store, name)(*args, **options) == await getattr(model, name)(*args, **options)
        assert await store.read(run, list("pqr")) == await model.read(run, list("pqr"))
