"""What only the SQLite store has to get right."""

import asyncio
import shutil
import sqlite3
import subprocess
import threading
import time
from contextlib import aclosing, closing

import pytest

from effectful.stores import Claim, SQLiteStore, StoreUnavailable, _sqlite_file
from tests.support.servers import need

from .helpers import LONG, documented, output, python, scanned


@pytest.fixture
def store_url(tmp_path):
    return f"sqlite:///{tmp_path}/store.db"


async def test_files_are_private(store, tmp_path):
    await store.write("run", 0, {}, keep=LONG)
    assert [path.stat().st_mode & 0o777 for path in tmp_path.iterdir()] == [0o600] * 3


async def test_waiting_for_another_process_never_stalls_the_loop(store):
    await store.write("run", 0, {}, keep=LONG)
    holder = "import sqlite3, sys; db = sqlite3.connect(sys.argv[1]); db.execute('BEGIN IMMEDIATE');"
    with python(holder + "print(flush=True); sys.stdin.read(); db.close()", store.path) as process:
        process.stdout.readline()
        waiting = [asyncio.create_task(store.write(f"{d}", 0, {}, keep=LONG, durable=d)) for d in (False, True)]
        for durable in False, True:
            with pytest.raises(StoreUnavailable, match=r"locked or busy for 0\.1 s"):
                await SQLiteStore(store.path, timeout=0.1).write("run", 1, {}, keep=LONG, durable=durable)
        assert (await store.read("run", [])).version == 1
        assert not any(task.done() for task in waiting)
        output(process)  # Only this loop can end the wait.
    assert await asyncio.gather(*waiting) == [True, True]


async def test_only_syncs_and_large_records_leave_the_loop(store):
    await store.write("run", 0, {}, keep=LONG)
    seen = []
    for db in store._file._connections.values():
        db.set_trace_callback(lambda sql: seen.append((sql, threading.current_thread())))

    async def off_loop(operation):
        seen.clear()
        await operation
        return [sql for sql, thread in seen if thread is not threading.current_thread()]

    assert not await off_loop(store.claim(Claim("run", "step", "ann"), 1, LONG))
    assert not await off_loop(store.write("run", 1, {"a": bytes(4096), "b": None}, keep=LONG))
    assert not await off_loop(store.read("run", ["a"]))
    durable = await off_loop(store.write("run", 2, {}, keep=LONG, durable=True))
    assert durable.index("PRAGMA synchronous = FULL") < durable.index("COMMIT")
    assert "COMMIT" in await off_loop(store.write("run", 3, dict.fromkeys("ab", bytes(200_000)), keep=LONG))
    assert await off_loop(store.read("run", ["a"]))
    assert "COMMIT" in await off_loop(store.write("run", 4, {"a": b""}, keep=LONG))
    assert "COMMIT" in await off_loop(store.write("run", 5, {"b": None}, keep=LONG))
    assert "COMMIT" in await off_loop(store.delete("run"))


async def test_a_durable_write_without_records_syncs_the_log_that_holds_the_earlier_ones(store, tmp_path):
    await store.write("run", 0, {"a": b"1"}, keep=LONG)
    log, seen = tmp_path / "store.db-wal", []
    before = log.stat().st_size
    store._file._connections["slow"].set_trace_callback(seen.append)
    assert await store.write("run", 1, {}, keep=LONG, durable=True)
    assert seen.index("PRAGMA synchronous = FULL") < seen.index("COMMIT")
    assert log.stat().st_size > before  # A commit that wrote nothing would sync nothing.


async def test_looking_for_expired_runs_does_not_visit_those_that_soon_will_be(store, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 6000.0)
    for run in range(500):
        await store.write(f"{run}", 0, {}, keep=30)
    steps = []
    store._file._connections["quick"].set_progress_handler(lambda: steps.append(1), 1)
    assert await scanned(store, expired=True) == []
    assert 0 < len(steps) < 100


async def test_release_0_1_finds_every_expired_run_by_its_minute(store):
    for version, keep in enumerate([LONG, 9 * LONG, 600, LONG, 0]):
        claim = Claim("run", "step", "ann")
        held = await store.claim(claim, version, 1)
        assert await store.write("run", version, {}, keep=keep, claim=claim if held else None, release=True)
        with closing(sqlite3.connect(store.path)) as db:
            assert db.execute("SELECT due <= expires / 60 FROM effectful_runs").fetchall() == [(1,)]


async def test_the_documented_backup_restores(tmp_path):
    (tmp_path / "backup").mkdir()
    need(shutil.which("sqlite3"), "the sqlite3 program is not installed")
    async with aclosing(SQLiteStore(tmp_path / "effectful.sqlite3")) as store:
        await store.write("run", 0, {"a": b"1"}, keep=LONG)
        (tmp_path / "effectful.sqlite3.secret").write_text("hunter2")
        subprocess.run(["sh", "-ec", documented("VACUUM INTO")], cwd=tmp_path, check=True)
    assert [path.stat().st_mode & 0o777 for path in (tmp_path / "backup").iterdir()] == [0o600] * 2
    assert (tmp_path / "backup/effectful.sqlite3.secret").read_text() == "hunter2"
    async with aclosing(SQLiteStore(tmp_path / "backup/effectful.sqlite3")) as store:
        assert await store.read("run", ["a"]) == (1, False, [b"1"])


async def test_the_log_stays_bounded_under_a_writer_that_never_pauses(store, tmp_path, monkeypatch):
    monkeypatch.setattr(_sqlite_file, "WAL_LIMIT", 1 << 20)
    largest = 0
    for run in range(3000):  # About 70 MB of log.
        await store.write(f"{run:04}", 0, {"page": bytes(4096)}, keep=LONG)
        largest = max(largest, (tmp_path / "store.db-wal").stat().st_size)
    assert largest < 4 << 20


async def test_a_long_reader_delays_checkpoints_but_not_writes(store, tmp_path, monkeypatch):
    monkeypatch.setattr(_sqlite_file, "WAL_LIMIT", 1 << 18)
    log = tmp_path / "store.db-wal"
    await store.write("run", 0, {}, keep=LONG)
    with closing(sqlite3.connect(store.path)) as backup:
        backup.execute("BEGIN")
        backup.execute("SELECT * FROM effectful_runs").fetchall()
        for version in range(1, 200):
            assert await store.write("run", version, {f"{version}": bytes(4096)}, keep=LONG)
    assert log.stat().st_size > 1 << 20
    async with asyncio.timeout(20):
        while log.stat().st_size > 1 << 18:
            version += await store.write("run", version + 1, {}, keep=LONG)
            await asyncio.sleep(0.002)


async def test_a_bad_path_is_reported_until_it_is_put_right(tmp_path):
    store = SQLiteStore(tmp_path / "folder/store.db")
    with pytest.raises(StoreUnavailable, match=r"folder/store\.db.*No such file"):
        await store.read("run", [])
    store.path.parent.mkdir()
    store.path.write_text("Something else. " * 100)
    with pytest.raises(StoreUnavailable, match="not a database"):
        await store.read("run", [])
    store.path.unlink()
    assert await store.write("run", 0, {}, keep=LONG)


def test_a_full_disk_loses_nothing(tmp_path):
    source = """
        import asyncio, resource, sys
        from effectful.stores import SQLiteStore, StoreUnavailable

        async def main():
            store, version = SQLiteStore(sys.argv[1], timeout=30), 0
            usual = resource.getrlimit(resource.RLIMIT_FSIZE)
            resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, usual[1]))
            try:
                while await store.write("run", version, {str(version): bytes(9000)}, keep=3600):
                    version += 1
            except StoreUnavailable:
                assert await store.read("run", ["0", str(version)]) == (version, False, [bytes(9000), None])
                resource.setrlimit(resource.RLIMIT_FSIZE, usual)
                print(await store.write("run", version, {"a": bytes(9000)}, keep=3600))

        asyncio.run(main())
    """
    with python(source, tmp_path / "store.db") as process:
        assert output(process) == "True\n"


async def test_a_forked_child_keeps_writing_after_its_parent_has_closed(store):
    source = """
        import asyncio, os, sys, warnings
        from effectful.stores import SQLiteStore

        warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
        store = SQLiteStore(sys.argv[1], timeout=30)
        write = lambda version: asyncio.run(store.write("run", version, {}, keep=3600))
        write(0)
        to_parent, to_child = os.pipe(), os.pipe()
        if os.fork() == 0:
            try:
                write(1)
            finally:
                os.write(to_parent[1], b".")
            os.read(to_child[0], 1)
            write(3)
            os._exit(0)
        os.read(to_parent[0], 1)
        write(2)
        asyncio.run(store.aclose())
        os.write(to_child[1], b".")
        os.wait()
    """
    with python(source, store.path) as process:
        output(process)
    assert (await store.read("run", [])).version == 4


async def test_a_small_write_is_not_kept_out_by_a_queue_of_synced_ones(store):
    await store.write("run", 0, {}, keep=LONG)
    file, order, writing, go_on = store._file, [], threading.Event(), threading.Event()

    def synced(db, quick, name):
        writing.set()
        go_on.wait(30)
        order.append(name)

    queue = [asyncio.create_task(file.run(synced, name, writes=True, quick=False)) for name in "abc"]
    await asyncio.to_thread(writing.wait, 30)
    small = [asyncio.create_task(file.run(lambda db, quick: order.append("small"), writes=True)) for _ in range(2)]
    while len(file._overtaking) < 2 and not small[0].done():
        await asyncio.sleep(0.005)
    small.pop().cancel()
    await asyncio.sleep(0.01)
    go_on.set()
    await asyncio.gather(*queue, *small)
    assert order == ["a", "small", "b", "c"]
