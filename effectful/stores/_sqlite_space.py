"""Deleting from a SQLite store and giving the space back, a little at a time, since all writers share one lock.

A run too large for one transaction first becomes a *stub*: its row has version 0, which says that it does not
exist, and stays until its last record has gone. If the worker dies meanwhile the stub expires, and a scan ends it.
"""

import time
from sqlite3 import Connection

PORTION_BYTES = 2 << 20
PORTION_RECORDS = 500
STUB_SECONDS = 60
SLACK_BYTES = 2 << 20  # Free space that is left for new runs.
REBUILD_BYTES = 4 << 20  # The most live data that is copied while writers wait.

# Small records go first, so that a worker that does not know of stubs finds nothing to go on from.
_DELETE_PORTION = """DELETE FROM effectful_records WHERE rowid IN (
    SELECT place FROM (
        SELECT place, sum(size) OVER (ORDER BY size, place DESC) - size AS earlier FROM (
            SELECT rowid AS place, length(value) AS size FROM effectful_records WHERE run = ?
            ORDER BY size, place DESC LIMIT ?
        )
    ) WHERE earlier < ?
)"""
_DELETE_IF_EMPTY = """DELETE FROM effectful_runs
    WHERE id = ? AND NOT EXISTS (SELECT 1 FROM effectful_records WHERE run = id)"""
_MAKE_STUB = "UPDATE effectful_runs SET version = 0, expires = ?, claims = NULL WHERE id = ?"


def delete(db: Connection, quick: bool, run: str) -> bool:
    """End the run, and say whether that leaves anything to `clear` or `shrink`."""
    db.execute("BEGIN IMMEDIATE")
    left = _delete_portion(db, run)
    db.execute("COMMIT")
    return left or _can_shrink(db)


def clear(db: Connection, quick: bool, run: str) -> bool:
    """Delete more of the run if it is a stub, and say whether any is left."""
    db.execute("BEGIN IMMEDIATE")
    is_stub = db.execute("SELECT 1 FROM effectful_runs WHERE id = ? AND version = 0", (run,)).fetchone()
    left = bool(is_stub) and _delete_portion(db, run)
    db.execute("COMMIT")
    return left


def shrink(db: Connection, quick: bool) -> bool:
    """Give some free pages back, and say whether there are more to give."""
    if not _can_shrink(db):
        return False
    if _pragma(db, "auto_vacuum"):
        pages = max(16, min(512, (1 << 22) // (_pragma(db, "freelist_count") + 1)))  # Each costs a search of that list.
        db.executescript(f"PRAGMA incremental_vacuum({pages})")  # `execute` would stop at one page.
    else:  # A file made without the map that this needs gets one by being rebuilt.
        db.executescript("PRAGMA auto_vacuum = INCREMENTAL; VACUUM")
    return _can_shrink(db)


def _delete_portion(db: Connection, run: str) -> bool:
    db.execute(_DELETE_PORTION, (run, PORTION_RECORDS, PORTION_BYTES))
    db.execute(_DELETE_IF_EMPTY, (run,))
    return bool(db.execute(_MAKE_STUB, (time.time() + STUB_SECONDS, run)).rowcount)


def _can_shrink(db: Connection) -> bool:
    page, free = _pragma(db, "page_size"), _pragma(db, "freelist_count")
    if free * page <= SLACK_BYTES:
        return False
    return bool(_pragma(db, "auto_vacuum")) or (_pragma(db, "page_count") - free) * page <= REBUILD_BYTES


def _pragma(db: Connection, name: str) -> int:
    value: int = db.execute(f"PRAGMA {name}").fetchone()[0]
    return value
