"""Copying SQLite's write-ahead log into the database, without meeting the WAL-reset bug.

Before 3.51.3 (and the backports 3.44.6 and 3.50.7), a checkpoint does not notice if another connection starts the
log again just after the checkpoint has read its header. It then marks frames of the new log as copied, and those
commits are lost: https://sqlite.org/wal.html#walresetbug. Modes such as RESTART are no cure, because they go on as
PASSIVE when they cannot get the write lock.

So a second connection, the *guard*, has a transaction open throughout each checkpoint. If the guard reads from the
log, nobody can start the log again. If it reads only from the database, the checkpoint can neither copy nor mark
anything. These are SQLite's own locks, so they hold against writers of any process and release.

There are no other checkpoints to guard: automatic ones are off, and a connection that closes makes one only while it
has the file to itself.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from sqlite3 import Connection
from typing import NamedTuple

_READERS_SECONDS = 0.05  # How long writers are held back for readers to finish.


class Progress(NamedTuple):
    busy: bool
    """Another connection is making a checkpoint."""
    frames: int
    copied: int


def copy(db: Connection, guard: Connection) -> Progress:
    """Copy what the log holds now, while writers go on."""
    with _transaction(guard, "DEFERRED"):
        return _checkpoint(db)


def copy_all(db: Connection, guard: Connection) -> bool:
    """Hold writers back and copy the rest. False if a reader is in the way."""
    with _transaction(guard, "IMMEDIATE"):
        deadline = time.monotonic() + _READERS_SECONDS
        while (progress := _checkpoint(db)).busy or progress.copied < progress.frames:
            if time.monotonic() >= deadline:
                return False
            time.sleep(0.002)
    return True


def restart(db: Connection) -> None:
    """The first write after `copy_all` starts the log again and syncs its header. Spare the event loop that."""
    with _transaction(db, "IMMEDIATE"):
        (unchanged,) = db.execute("PRAGMA user_version").fetchone()
        db.execute(f"PRAGMA user_version = {unchanged}")
        db.execute("COMMIT")


def _checkpoint(db: Connection) -> Progress:
    return Progress(*db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone())


@contextmanager
def _transaction(db: Connection, kind: str) -> Iterator[None]:
    db.execute(f"BEGIN {kind}")
    try:
        db.execute("PRAGMA schema_version").fetchall()  # A deferred one takes no lock until it reads.
        yield
    finally:
        db.rollback()
