"""The demo's own data, as opposed to its flows: the file demo.sqlite3, which all workers share."""

import asyncio
import sqlite3
from contextlib import closing
from typing import Any

_TABLES = """
CREATE TABLE IF NOT EXISTS seats (day, seat, buyer, guest, PRIMARY KEY (day, seat));
CREATE TABLE IF NOT EXISTS payments (key PRIMARY KEY, amount, back, state DEFAULT 'open', opened DEFAULT CURRENT_DATE);
CREATE TABLE IF NOT EXISTS reminders (url PRIMARY KEY);
CREATE TABLE IF NOT EXISTS charges (key PRIMARY KEY, member, paid);
CREATE TABLE IF NOT EXISTS mails (key PRIMARY KEY, member, text);
"""


async def sql(statement: str, *values: object) -> list[Any]:
    def run() -> list[Any]:
        with closing(sqlite3.connect("demo.sqlite3", timeout=30, isolation_level=None)) as database:
            database.executescript(_TABLES)
            return database.execute(statement, values).fetchall()

    return await asyncio.to_thread(run)
