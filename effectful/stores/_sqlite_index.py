"""Due times and labels in SQLite. A trigger deletes them with their run, whichever release's worker does that."""

import time
from collections.abc import Collection, Sequence
from contextlib import closing
from sqlite3 import Connection
from typing import NamedTuple

from . import _sqlite_runs as runs
from ._common import BATCH, LAST_ID
from ._indexing import Index, Taken
from ._protocol import Claim, Snapshot
from ._rules import RunState
from ._sqlite_file import TooLarge

VERSION = 1
SCHEMA = (
    "CREATE TABLE effectful_due (run TEXT PRIMARY KEY, queue TEXT NOT NULL, at REAL NOT NULL) WITHOUT ROWID",
    "CREATE INDEX effectful_due_at ON effectful_due (queue, at)",
    "CREATE TABLE effectful_labels (run TEXT, label TEXT, PRIMARY KEY (run, label)) WITHOUT ROWID",
    "CREATE INDEX effectful_labels_label ON effectful_labels (label, run)",
    """CREATE TRIGGER effectful_unindex AFTER DELETE ON effectful_runs BEGIN
        DELETE FROM effectful_due WHERE run = old.id;
        DELETE FROM effectful_labels WHERE run = old.id;
    END""",
)

_QUICK_BYTES = 4 * runs.QUICK_BYTES  # Of a whole batch.

_SCHEDULE = """INSERT INTO effectful_due VALUES (?, ?, ?)
    ON CONFLICT (run) DO UPDATE SET queue = excluded.queue, at = excluded.at"""
_UNSCHEDULE = "DELETE FROM effectful_due WHERE run = ?"

# CROSS JOIN fixes which table is walked. A run at version 0 is one that is being deleted.
_DUE = """SELECT id, version, expires, claims FROM effectful_due CROSS JOIN effectful_runs ON id = run
    WHERE queue = ? AND at <= ? ORDER BY at"""
_FIND = """SELECT run FROM effectful_labels INDEXED BY effectful_labels_label CROSS JOIN effectful_runs ON id = run
    WHERE label = ? AND run < ? AND version > 0 ORDER BY run DESC LIMIT ?"""
_BUMP = "UPDATE effectful_runs SET version = version + 1 WHERE +expires > ? AND id IN ({})"
_WAKE = """INSERT INTO effectful_due SELECT id, ?, ? FROM effectful_runs WHERE +expires > ? AND id IN ({})
    ON CONFLICT (run) DO UPDATE SET queue = excluded.queue, at = min(at, excluded.at)"""


class Wanted(NamedTuple):
    """Which runs `take` is to claim, and how."""

    queue: str
    key: str
    holder: str
    seconds: float
    limit: int
    skip: Collection[str]


class _Claimed(NamedTuple):
    run: str
    state: RunState
    abandoned: bool


def update(db: Connection, run: str, index: Index) -> None:
    if index.due is None:
        db.execute(_UNSCHEDULE, (run,))
    else:
        db.execute(_SCHEDULE, (run, index.due.queue, time.time() + index.due.seconds))
    if index.labels is not None:
        old = {label for (label,) in db.execute("SELECT label FROM effectful_labels WHERE run = ?", (run,))}
        new = set(index.labels)
        for label in old - new:
            db.execute("DELETE FROM effectful_labels WHERE run = ? AND label = ?", (run, label))
        for label in new - old:
            db.execute("INSERT INTO effectful_labels VALUES (?, ?)", (run, label))


def any_due(db: Connection, quick: bool, wanted: Wanted) -> bool:
    """Whether `take` has anything to do. This needs no lock."""
    return any(_walk(db, wanted, claims=1, ends=1))


def take(db: Connection, quick: bool, wanted: Wanted, keys: Sequence[str]) -> tuple[list[Taken], bool]:
    """Also says whether it stopped short, at a full batch of runs that have ended."""
    db.execute("BEGIN IMMEDIATE")
    claimed, ended = _walk(db, wanted, claims=wanted.limit, ends=BATCH)
    db.executemany(_UNSCHEDULE, [(run,) for run in ended])  # They cannot come back, and would be in the way each time.
    taken, size = [], 0
    for run, state, abandoned in claimed:
        records = runs.snapshot(db, quick, run, keys).records
        size += sum(map(len, filter(None, records)))
        if quick and size > _QUICK_BYTES:
            raise TooLarge
        runs.save_claims(db, run, state)
        taken.append(Taken(run, Snapshot(state.version, False, records), abandoned))
    db.execute("COMMIT")
    return taken, len(ended) == BATCH


def find(db: Connection, quick: bool, labels: Collection[str], limit: int, before: str | None) -> list[str]:
    if len(labels) > 1 and not db.in_transaction:
        db.execute("BEGIN")
    bound = LAST_ID if before is None else before
    found = {run for label in labels for (run,) in db.execute(_FIND, (label, bound, limit)).fetchall()}
    return sorted(found, reverse=True)[:limit]


def wake(db: Connection, quick: bool, labels: Collection[str], queue: str, before: str) -> tuple[int, str | None]:
    """One batch. Returns how many were woken, and where to go on if there may be more."""
    db.execute("BEGIN IMMEDIATE")
    found, now = find(db, quick, labels, BATCH, before), time.time()
    if quick and len(found) > runs.QUICK_KEYS:
        raise TooLarge
    places = ", ".join("?" * len(found))
    woken = db.execute(_BUMP.format(places), (now, *found)).rowcount
    db.execute(_WAKE.format(places), (queue, now, now, *found))
    db.execute("COMMIT")
    return woken, found[-1] if len(found) == BATCH else None


def _walk(db: Connection, wanted: Wanted, *, claims: int, ends: int) -> tuple[list[_Claimed], list[str]]:
    """From the head of the queue, so many runs as they would be once claimed, or so many that have ended."""
    claimed: list[_Claimed] = []
    ended: list[str] = []
    now = time.time()
    with closing(db.execute(_DUE, (wanted.queue, now))) as rows:
        for run, version, expires, held in rows:
            if not version or expires <= now:
                ended.append(run)
            elif run not in wanted.skip:
                state, claim = runs.state_of(version, expires, held), Claim(run, wanted.key, wanted.holder)
                abandoned = state.anothers(claim)
                if state.claim(now, claim, version, wanted.seconds, False):
                    claimed.append(_Claimed(run, state, abandoned))
            if len(claimed) == claims or len(ended) == ends:
                break
    return claimed, ended
