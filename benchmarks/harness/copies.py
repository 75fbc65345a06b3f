"""Filling a SQLite store in seconds, with copies of what real runs have stored."""

import itertools
import os
import sqlite3
import time
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from typing import Any

from effectful._serialization.envelope import seal, unseal

from .rounds import check
from .servers import SECRET

_TAIL = 4  # characters at the end of an id, which tell its copies apart
_DIGITS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
_CACHE_KIB = 1_000_000
_BY_RUN = {"effectful_runs": "id", "effectful_records": "run", "effectful_due": "run", "effectful_labels": "run"}


def multiply(path: str, times: int, *, keys: Collection[str] | None = None, expired: bool = False) -> None:
    """Add `times` copies of all that the store has, with only these `keys` if they are given.

    A copy's records are encrypted for its own id, so it can be read and swept. It keeps the labels that it shares
    with other runs, such as its flow's, and gets new ones in place of the rest. Nobody ever sends it an event.
    """
    digits = itertools.islice(itertools.product(_DIGITS, repeat=_TAIL - 1), times)
    tails = ["+" + "".join(each) for each in digits]  # no real id has that sign
    check(len(tails), times, "the number of copies that can be told apart")
    with closing(sqlite3.connect(path, timeout=0)) as db:
        with suppress(sqlite3.OperationalError):  # a worker has it open. A store that opens it turns the log on again.
            db.execute("PRAGMA journal_mode = OFF")
        db.executescript(f"PRAGMA busy_timeout = 60000; PRAGMA synchronous = OFF; PRAGMA cache_size = -{_CACHE_KIB};")
        tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
        db.execute("CREATE TEMP TABLE tails (tail TEXT)")
        db.executemany("INSERT INTO tails VALUES (?)", zip(tails))
        records = db.execute("SELECT run, key, value FROM effectful_records ORDER BY run").fetchall()
        wanted = [record for record in records if keys is None or record[1] in keys]
        db.executemany("INSERT INTO effectful_records VALUES (?, ?, ?)", _sealed_anew(wanted, tails))

        past = time.time() - 60
        expiry = f"{past}, {int(past // 60)}" if expired else "expires, due"
        _copy(db, "effectful_runs", f"version, {expiry}, NULL")
        if "effectful_due" in tables:  # an earlier commit may have no index
            _copy(db, "effectful_due", "queue, at")
            shared = "SELECT label FROM effectful_labels GROUP BY label HAVING count(*) > 1"
            _copy(db, "effectful_labels", f"iif(label IN ({shared}), label, label || tail)")
        db.commit()
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    os.sync()


def _copy(db: sqlite3.Connection, table: str, others: str) -> None:
    run = _BY_RUN[table]
    new_id = f"substr({run}, 1, length({run}) - {_TAIL}) || tail"
    db.execute(f"INSERT INTO {table} SELECT {new_id}, {others} FROM {table} CROSS JOIN tails")


def _sealed_anew(records: list[Any], tails: list[str]) -> Iterator[tuple[str, str, bytes]]:
    for run, key, data in records:
        plain = unseal(data, SECRET, f"{run} {key}")
        for tail in tails:
            copy = run[:-_TAIL] + tail
            yield copy, key, seal(plain, SECRET, f"{copy} {key}")
