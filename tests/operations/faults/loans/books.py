"""The bank's own database, which has a transaction around each step, and its ledger, which no rollback touches."""

import json
from contextlib import asynccontextmanager

import aiosqlite

from effectful import Dynamic

DATABASE = "bank.sqlite3"
TABLES = """
PRAGMA journal_mode = WAL;
CREATE TABLE applications (attempt PRIMARY KEY, loan);
CREATE TABLE decisions (key PRIMARY KEY, loan, verdict);
CREATE TABLE doomed (attempt REFERENCES applications DEFERRABLE INITIALLY DEFERRED);
"""

_step = Dynamic("loans.step")


class _Transaction:
    connection = None


@asynccontextmanager
async def transaction():
    """Most steps never use it, so it connects when it is first needed."""
    with _step.bind(step := _Transaction()):
        try:
            yield
            if step.connection:
                await step.connection.commit()
        finally:
            if step.connection:
                await step.connection.close()


async def sql(statement, *values):
    if (step := _step.get()).connection is None:
        step.connection = await aiosqlite.connect(DATABASE, timeout=60)
        await step.connection.executescript("PRAGMA foreign_keys = ON; PRAGMA synchronous = OFF")
    return await step.connection.execute_fetchall(statement, values)


async def doom():
    """The step's code goes on to its end, and then the database refuses to commit."""
    await sql("INSERT INTO doomed VALUES ('no such attempt')")


def note(*fields):
    with open("ledger", "a") as ledger:
        ledger.write(json.dumps(fields) + "\n")
