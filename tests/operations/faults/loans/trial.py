"""Loans while the workers and the store are killed, and then an audit of the bank's books and of the stored runs."""

import json
import sqlite3
from collections import Counter, defaultdict
from contextlib import closing

from ..crowd import Crowd
from .books import DATABASE, TABLES
from .people import Loan


class Loans(Crowd):
    app = f"{__package__}.bank:app"
    at_once = 24

    async def _run(self, bugs):
        loans = [Loan(number, bug, self) for number, bug in enumerate(bugs)]
        children = {}

        def is_done(run):
            children[run.id] = run.parent and min(run.users.values())
            return run.finished and not run.failures

        async def audit():
            return list(self._findings(loans, database))

        with closing(sqlite3.connect(self.folder / DATABASE, timeout=60)) as database:
            database.executescript(TABLES)
            await self._serve_all(loan.apply for loan in loans)
            await self._settle(audit, is_done)
            self.violations += [("two tasks", user) for user, n in Counter(children.values()).items() if user and n > 1]
            (applications,) = database.execute("SELECT count(*) FROM applications").fetchone()
        self.counts["transactions committed whose step was lost"] = applications - len(loans)
        self.counts["transactions rolled back"] = len(self._ledger("rolled back"))
        self.counts["children started"] = len({tuple(each) for each in self._ledger("started")})
        self.counts.update([f"loans {loan.verdict}" for loan in loans] + ["loans"] * len(loans))

    def _is_expected(self, traceback):
        return traceback.endswith("FOREIGN KEY constraint failed")

    def _ledger(self, kind):
        lines = map(json.loads, (self.folder / "ledger").read_text().splitlines())
        return [fields for first, *fields in lines if first == kind]

    def _findings(self, loans, database):
        decisions, endings, attempts = defaultdict(list), defaultdict(set), defaultdict(set)
        for loan, verdict in database.execute("SELECT loan, verdict FROM decisions"):
            decisions[loan].append(verdict)
        for loan, verdict in self._ledger("ended"):
            endings[loan].add(verdict)
        for loan, attempt, name, committed in self._ledger("started"):
            attempts[loan].add(attempt)
            if not committed:
                yield "started without a commit", f"loan {loan}: {name}"
        for loan in loans:
            number = loan.number
            if len(decisions[number]) != 1:
                yield "ended twice" if decisions[number] else "never ended", f"loan {number}: {decisions[number]}"
            if {*decisions[number], *endings[number]} - {loan.verdict}:
                yield "wrong verdict", f"loan {number}: {endings[number]} after {loan.deeds}"
            if len(attempts[number]) > 1:
                yield "children of two attempts", f"loan {number}"
