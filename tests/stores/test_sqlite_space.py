"""Deleting large runs from SQLite, and getting the space back."""

import asyncio
import sqlite3
import subprocess
import time
from contextlib import closing, suppress
from shutil import which

import pytest

from effectful.stores import Claim, _sqlite_space
from tests.support.servers import need

from .helpers import LONG, ROOT, documented, scanned

CHUNK = bytes(range(256)) * 2048


@pytest.fixture
def store_url(tmp_path):
    return f"sqlite:///{tmp_path}/effectful.sqlite3"


def query(store, statement):
    with closing(sqlite3.connect(store.path)) as db:
        return db.execute(statement).fetchone()[0]


def megabytes(store):
    return sum(path.stat().st_size for path in store.path.parent.iterdir()) / 2**20


async def upload(store, run, chunks):
    assert await store.write(run, 0, {"status": b"small"}, keep=LONG)
    for n in range(chunks):
        assert await store.write(run, n + 1, {f"{n}": CHUNK}, keep=LONG)


def as_released(store):
    with closing(sqlite3.connect(store.path)) as db:
        db.executescript((ROOT / "tests/stores/schemas/sqlite-1.sql").read_text())


async def half_deleted(store, run):
    await upload(store, run, 24)
    deleting = asyncio.create_task(store.delete(run))
    while (await store.read(run, [])).version:
        await asyncio.sleep(0)
    deleting.cancel()
    with suppress(asyncio.CancelledError):
        await deleting
    assert query(store, "SELECT count(*) FROM effectful_records") > 0


@pytest.mark.long
@pytest.mark.parametrize("released", [False, True])
async def test_the_file_shrinks_around_the_runs_that_stay(store, released):
    if released:
        as_released(store)
    for run in range(30):
        await upload(store, f"{run}", 1)
    await upload(store, "large", 16)
    await upload(store, "stays", 1)
    assert megabytes(store) > 23
    for run in "large", *range(30):
        await store.delete(f"{run}")
    assert store.path.stat().st_size < 4 << 20
    assert await store.read("stays", ["status", "0"]) == (2, False, [b"small", CHUNK])
    assert query(store, "PRAGMA integrity_check") == "ok"


async def test_a_full_file_of_release_0_1_is_rebuilt_only_by_the_documented_command(store):
    need(which("sqlite3"), "the sqlite3 program is not installed")
    as_released(store)
    for run in "abc":
        await upload(store, run, 12)
    await store.delete("a")
    assert query(store, "PRAGMA auto_vacuum") == 0
    subprocess.run(["sh", "-ec", documented("auto_vacuum")], cwd=store.path.parent, check=True)
    await store.delete("b")
    assert store.path.stat().st_size < 11 << 20
    assert await store.read("c", ["11"]) == (13, False, [CHUNK])


async def test_a_large_run_goes_at_once_for_readers_and_in_portions_for_writers(store):
    await upload(store, "run", 24)
    deleting, left = asyncio.create_task(store.delete("run")), set()
    while not deleting.done():
        assert await store.read("run", ["status", "0"]) in [(25, False, [b"small", CHUNK]), (0, False, [None, None])]
        left.add(query(store, "SELECT count(*) FROM effectful_records"))
        await asyncio.sleep(0.001)
    assert len(left - {0, 25}) > 1
    assert query(store, "SELECT count(*) FROM effectful_runs") == 0


async def test_a_run_of_many_small_records_goes_whole(store):
    await store.write("run", 0, dict.fromkeys(map(str, range(1200)), b""), keep=LONG)
    await store.delete("run")
    assert query(store, "SELECT count(*) FROM effectful_records") == 0


async def test_a_deletion_that_is_cut_short_shows_nothing_and_a_later_scan_ends_it(store, monkeypatch):
    await half_deleted(store, "run")
    assert await store.read("run", ["0"]) == (0, False, [None])
    assert not await store.claim(Claim("run", "step", "ann"), 0, 1)
    assert await scanned(store, expired=False) == []
    later = time.time() + 2 * _sqlite_space.STUB_SECONDS
    monkeypatch.setattr(time, "time", lambda: later)
    assert await scanned(store, expired=True) == []
    assert query(store, "SELECT (SELECT count(*) FROM effectful_runs) + count(*) FROM effectful_records") == 0


async def test_a_new_run_inherits_nothing_from_one_that_is_half_deleted(store):
    await half_deleted(store, "run")
    assert await store.write("run", 0, {"new": b"1"}, keep=LONG)
    assert await store.read("run", ["0", "new"]) == (1, False, [None, b"1"])
    assert query(store, "SELECT count(*) FROM effectful_records") == 1
