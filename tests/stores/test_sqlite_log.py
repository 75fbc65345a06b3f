"""Checkpoints never give SQLite's WAL-reset bug its chance."""

import sqlite3
from contextlib import aclosing, closing, suppress

import pytest

from effectful.stores import SQLiteStore, _sqlite_file

from .helpers import LONG


@pytest.fixture
def store_url(tmp_path):
    return f"sqlite:///{tmp_path}/store.db"


@pytest.mark.parametrize("copied_before", [False, True])
async def test_the_log_cannot_be_both_copied_and_restarted_during_a_checkpoint(store, monkeypatch, copied_before):
    """The bug needs both. Another connection tries them as each checkpoint begins."""
    await store.write("run", 0, {"a": bytes(50_000)}, keep=LONG)
    restarted = []

    def write():
        """Returns the log's salt, which changes when it is started again."""
        with suppress(sqlite3.OperationalError):  # Writers are being held back.
            other.execute("UPDATE effectful_runs SET expires = expires + 1")
        return store.path.with_name("store.db-wal").read_bytes()[16:24]

    def interfere(statement):
        if "wal_checkpoint" in statement:
            before = write()
            other.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
            restarted.append(write() != before)

    with closing(sqlite3.connect(store.path, timeout=0, isolation_level=None, check_same_thread=False)) as other:
        if copied_before:
            other.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
        for db in store._file._connections.values():
            db.set_trace_callback(interfere)
        monkeypatch.setattr(_sqlite_file, "WAL_LIMIT", 10_000)
        store._file._checkpoint()
        assert set(restarted) == {False}
        assert store.path.with_name("store.db-wal").stat().st_size <= 10_000
        assert other.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


async def test_no_connection_makes_a_checkpoint_of_its_own_accord(store):
    await store.write("run", 0, {"a": bytes(5 << 20)}, keep=LONG)
    size = store.path.stat().st_size
    async with aclosing(SQLiteStore(store.path)) as other:
        await other.write("run", 1, {}, keep=LONG)
        await other.write("run", 2, {}, keep=LONG)
    assert store.path.stat().st_size == size < 1 << 20
