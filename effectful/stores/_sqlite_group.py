"""Group commit: the durable operations that are waiting share one transaction, and so one sync of the disk."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from sqlite3 import Connection
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")

_GROUP = 64  # Other writers wait for the whole of one.


class Job(NamedTuple):
    future: Future[Any]
    operation: Callable[..., Any]
    args: tuple[Any, ...]


def next_group(waiting: deque[Job]) -> list[Job]:
    group: list[Job] = []
    with suppress(IndexError):
        while len(group) < _GROUP:
            job = waiting.popleft()
            if job.future.set_running_or_notify_cancel():
                group.append(job)
    return group


def commit(db: Connection, quick: bool, operation: Callable[..., T], *args: Any) -> T:
    """Run an operation in a transaction that is on disk when this returns."""
    db.execute("PRAGMA synchronous = FULL")
    try:
        db.execute("BEGIN IMMEDIATE")
        result = operation(db, quick, *args)
        db.execute("COMMIT")
        return result
    finally:
        db.rollback()  # The setting cannot change inside a transaction.
        db.execute("PRAGMA synchronous = NORMAL")


def run_each(db: Connection, quick: bool, group: list[Job]) -> list[Any]:
    return [job.operation(db, quick, *job.args) for job in group]


def settle(group: list[Job], run: Callable[[list[Job]], list[Any]], is_common: Callable[[Exception], bool]) -> None:
    """A group that fails is rolled back. Unless the error concerns them all, each job is then tried alone."""
    try:
        results = run(group)
    except Exception as error:
        for job in group:
            if len(group) == 1 or is_common(error):
                job.future.set_exception(error)
            else:
                settle([job], run, is_common)
    else:
        for job, result in zip(group, results, strict=True):
            job.future.set_result(result)
