"""Two real workers and their store, and the ways to kill them.

The seed fixes what each customer means to do and the order of the faults. Where a fault lands is up to the scheduler.
"""

import itertools
import random
import secrets
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from tests.support.servers import PostgresServer, RedisServer
from tests.support.web import Site

STORES = {"sqlite": None, "postgres": PostgresServer, "redis": RedisServer}

_OPTIONS = ["--no-access-log", "--no-proxy-headers", "--timeout-keep-alive", "600", "--ws", "none"]


class Violation(Exception):
    """A broken promise: its kind, and the details."""


class Rig(ExitStack):
    """`make_server` is None for SQLite. Afterwards `violations` has a kind and details for each broken promise."""

    app = None

    def __init__(self, make_server, folder, *, seed, seconds):
        super().__init__()
        self.make_server, self.folder, self.seed = make_server, folder, seed
        self.deadline = time.monotonic() + seconds
        self.random = random.Random(seed)
        self.violations, self.counts = [], Counter()
        self.env = {"SHOP_SECRET": secrets.token_urlsafe(), "PYTHONDONTWRITEBYTECODE": ""}  # restarts compile nothing
        self._faults = itertools.cycle([self._kill_a_worker, self._kill_the_store])

    def __enter__(self):
        with ExitStack() as started:
            self.server = self.make_server and started.enter_context(self.make_server())
            self.env["SHOP_STORE"] = self.server.url if self.server else f"sqlite:///{self.folder}/shop.sqlite3"
            self.sites = [Site(self.app, self.folder, env=self.env, options=_OPTIONS) for _ in "ab"]
            for site in self.sites:
                started.callback(site.kill)
            self._on_both(Site.start)
            self.push(started.pop_all())
        return self

    def strike(self):
        next(self._faults)()

    def _kill_a_worker(self):
        self.counts["workers killed"] += 1
        self.random.choice(self.sites).restart()

    def _kill_the_store(self):
        """SQLite has no server. Its equivalent is that every process with the file open dies."""
        self.counts["stores killed"] += 1
        if self.server:
            self.server.kill()
            self.server.start()
        else:
            self._on_both(Site.kill)
            self._on_both(Site.start)

    def _on_both(self, action):
        with ThreadPoolExecutor() as threads:
            list(threads.map(action, self.sites))
