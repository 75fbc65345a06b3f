"""Runs, records and claims in SQLite.

A step's cost is mostly the pages that it dirties. So claims live in the run's own row, and records are appended
to a table of their own. Release 0.1 finds expired runs by `due`, so that is kept at or before the minute of expiry.
"""

import functools
import json
import time
from collections.abc import Callable, Mapping, Sequence
from sqlite3 import Connection

from ._common import BATCH
from ._protocol import Claim, Snapshot
from ._rules import RunState, minute
from ._sqlite_file import TooLarge

VERSION = 1
SCHEMA = (
    """CREATE TABLE effectful_runs (
        id TEXT PRIMARY KEY, version INTEGER NOT NULL, expires REAL NOT NULL,
        due INTEGER NOT NULL, claims TEXT
    ) WITHOUT ROWID""",
    "CREATE INDEX effectful_runs_due ON effectful_runs (due)",
    """CREATE TABLE effectful_records (
        run TEXT NOT NULL, key TEXT NOT NULL, value BLOB NOT NULL, UNIQUE (run, key)
    )""",
)
EXPIRY_INDEX = "CREATE INDEX IF NOT EXISTS effectful_runs_expires ON effectful_runs (expires)"

# The most that one operation handles on the event loop.
QUICK_BYTES = 128 << 10
QUICK_KEYS = 16

_RECORD = "FROM effectful_records WHERE run = ? AND key = ?"
_PUT = """INSERT INTO effectful_records VALUES (?, ?, ?)
    ON CONFLICT (run, key) DO UPDATE SET value = excluded.value"""
_PUT_OVER_SMALL = f"{_PUT} WHERE length(value) <= {QUICK_BYTES}"
_CLAIM_ALONE = "UPDATE effectful_runs SET claims = ? WHERE id = ? AND version = ? AND claims IS NULL AND expires > ?"
_END_ALONE = """UPDATE effectful_runs SET version = version + 1, expires = ?, claims = NULL
    WHERE id = ? AND version = ? AND expires > ? AND due <= ? AND instr(claims, ?) = 1"""
_SCAN = f"SELECT expires, id, version FROM effectful_runs WHERE {{}} LIMIT {BATCH}"
_SCAN_EXPIRED = _SCAN.format("(expires, id) > (?, ?) AND expires <= ? ORDER BY expires, id")
_SCAN_LIVE = _SCAN.format("id > ? AND +expires > ? ORDER BY id")  # By id, because their expiry moves.

_quoted = json.encoder.encode_basestring_ascii

_Rule = Callable[[RunState, float], bool]
_Records = Mapping[str, bytes | None]


class StubInTheWay(Exception):
    """The id of a new run is that of one which is still being deleted."""


@functools.cache
def _select(count: int) -> str:
    """One statement that reads `count` records, with 0 in place of a large one, whose bytes stay on disk."""
    column = (
        f", (SELECT CASE WHEN length(value) <= {QUICK_BYTES} THEN value ELSE 0 END"
        " FROM effectful_records WHERE run = id AND key = ?)"
    )
    return f"SELECT version, expires{column * count} FROM effectful_runs WHERE id = ?"


def read(db: Connection, quick: bool, run: str, keys: Sequence[str]) -> Snapshot:
    if not quick:
        db.execute("BEGIN")
    return snapshot(db, quick, run, keys)


def snapshot(db: Connection, quick: bool, run: str, keys: Sequence[str]) -> Snapshot:
    if quick:
        row = db.execute(_select(len(keys)), (*keys, run)).fetchone()
    else:
        row = db.execute(_select(0), (run,)).fetchone()
    if row is None or not row[0]:
        return Snapshot(0, False, [None] * len(keys))
    version, expires, *values = row
    if not quick:
        values = [db.execute(f"SELECT (SELECT value {_RECORD})", (run, key)).fetchone()[0] for key in keys]
    elif 0 in values:
        raise TooLarge
    return Snapshot(version, expires <= time.time(), values)


def _alone(claim: Claim) -> str:
    """How a run's claims begin if this is the only one. `json.dumps`, which writes all others, puts in spaces."""
    return f"{{{_quoted(claim.key)}:[{_quoted(claim.holder)},"


def state_of(version: int, expires: float, claims: str | None) -> RunState:
    return RunState(version, expires, json.loads(claims) if claims else {})


def save_claims(db: Connection, run: str, state: RunState) -> None:
    """For a run that has just gained one."""
    (key, (holder, lapses)), *others = state.claims.items()
    claims = json.dumps(state.claims) if others else f"{_alone(Claim(run, key, holder))}{lapses!r}]}}"
    db.execute("UPDATE effectful_runs SET claims = ?, expires = ? WHERE id = ?", (claims, state.expires, run))


def claim(db: Connection, quick: bool, claim: Claim, version: int, seconds: float, expired: bool) -> bool:
    """Usually the run has no other claim and will outlast this one, and then one statement does it."""
    lapses = time.time() + seconds
    claims = f"{_alone(claim)}{lapses!r}]}}"
    if version and not expired and db.execute(_CLAIM_ALONE, (claims, claim.run, version, lapses)).rowcount:
        return True
    return change(db, quick, claim.run, lambda state, now: state.claim(now, claim, version, seconds, expired))


def change(db: Connection, quick: bool, run: str, rule: _Rule) -> bool:
    db.execute("BEGIN IMMEDIATE")
    if changed := _follow(db, run, rule):
        db.execute("COMMIT")
    return changed


def _follow(db: Connection, run: str, rule: _Rule) -> bool:
    execute = db.execute
    row = execute("SELECT version, expires, claims, due FROM effectful_runs WHERE id = ?", (run,)).fetchone()
    state = state_of(*row[:3]) if row else RunState()
    if not rule(state, time.time()):
        return False
    if row and not row[0]:
        raise StubInTheWay
    due = minute(state.expires)
    values = (state.version, state.expires, json.dumps(state.claims) if state.claims else None, run)
    if row is None:
        execute(
            "INSERT INTO effectful_runs (due, version, expires, claims, id) VALUES (?, ?, ?, ?, ?)",
            (due, *values),
        )
    else:
        execute("UPDATE effectful_runs SET version = ?, expires = ?, claims = ? WHERE id = ?", values)
        if due < row[3]:
            execute("UPDATE effectful_runs SET due = ? WHERE id = ?", (due, run))
    return True


def write(
    db: Connection,
    quick: bool,
    run: str,
    version: int,
    records: _Records,
    keep: float,
    claim: Claim | None,
    release: bool,
) -> bool:
    """In the caller's transaction. Usually it ends the run's only claim, and then the row need not be read first."""
    execute = db.execute
    now = time.time()
    ended = (
        release
        and claim
        and execute(_END_ALONE, (now + keep, run, version, now, minute(now + keep), _alone(claim))).rowcount
    )
    if not ended and not _follow(db, run, lambda state, now: state.write(now, version, keep, claim, release)):
        return False
    rows = []
    for key, value in records.items():  # Dropping a large record takes as long as reading it.
        if value is not None:
            rows.append((run, key, value))
        elif quick and execute(f"SELECT 1 {_RECORD} AND length(value) > {QUICK_BYTES}", (run, key)).fetchone():
            raise TooLarge
        else:
            execute(f"DELETE {_RECORD}", (run, key))
    if rows and db.executemany(_PUT_OVER_SMALL if quick else _PUT, rows).rowcount < len(rows):
        raise TooLarge
    return True


def scan(db: Connection, quick: bool, expired: bool, after: tuple[float, str]) -> list[tuple[float, str, int]]:
    if expired:
        return db.execute(_SCAN_EXPIRED, (*after, time.time())).fetchall()
    return db.execute(_SCAN_LIVE, (after[1], time.time())).fetchall()
