"""Real servers on loopback, and what they have used."""

import contextlib
import ctypes
import json
import os
import re
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from tests.support.servers import PostgresServer, RedisServer, wait_until
from tests.support.web import ROOT, Site

from .client import Connection
from .rounds import Scale

STORES = ("SQLite", "PostgreSQL", "Redis")
SECRET = secrets.token_urlsafe(32)

_IN_MEMORY = "/dev/shm"


class Server:
    def __init__(self, port: int, pid: int) -> None:
        self.port = port
        self.pid = pid

    def cpu(self) -> float:
        """User and system seconds of every thread in its process group, from the kernel's nanosecond clocks."""
        total, clock = 0.0, ctypes.c_int()
        for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
            with contextlib.suppress(ProcessLookupError):
                if os.getpgid(pid) == self.pid and _LIBC.clock_getcpuclockid(pid, ctypes.byref(clock)) == 0:
                    total += time.clock_gettime(clock.value)
        return total

    def memory(self, *, peak: bool = False) -> int:
        """Resident bytes, now or at the most since it started."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return 1024 * int(re.findall(rf"{'VmHWM' if peak else 'VmRSS'}:\s*(\d+)", status)[0])

    def get(self, path: str, **query: object) -> Any:
        """The JSON of an endpoint through which a row drives its app."""
        with Connection(self.port) as connection:
            return json.loads(connection.request(f"{path}?{urlencode(query)}", {})[2])


_LIBC = ctypes.CDLL(None)


@contextlib.contextmanager
def serve(app: str | Sequence[str], store: str | None = None, tree: str = str(ROOT)) -> Iterator[Server]:
    """One worker in an empty folder. `app` is `module:attribute` for uvicorn, or a command that takes `--port`.

    `effectful` is imported from `tree`.
    """
    env = {"WIZARD_STORE": store or "", "WIZARD_SECRET": SECRET, "PYTHONPATH": f"{tree}{os.pathsep}{ROOT}"}
    command = None if isinstance(app, str) else app
    options = ["--no-access-log", "--timeout-keep-alive", "600"]  # a connection idles while another contender runs
    with (
        tempfile.TemporaryDirectory(prefix="effectful-benchmark-") as folder,
        Site(app, folder, env=env, options=options, command=command) as site,
    ):
        try:
            yield Server(site.port, site.process.pid)
        except Exception as error:
            error.add_note(f"The log of {app} ends:\n{site.log.read_text()[-2000:]}")
            raise


class Database:
    """An empty durable store of one of the `STORES`, with the settings that docs/stores.md asks for."""

    def __init__(self, kind: str, stack: contextlib.ExitStack, parent: str | None = None) -> None:
        """`parent` is the folder in which a SQLite file goes."""
        self._server: PostgresServer | RedisServer | None = None
        if kind == "SQLite":
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="effectful-benchmark-", dir=parent))
            self.path = f"{folder}/flows.sqlite3"
            self.url = f"sqlite:///{self.path}"
        else:
            self._server = stack.enter_context(PostgresServer() if kind == "PostgreSQL" else RedisServer())
            self.url = self._server.url

    def settle(self) -> None:
        """Finish the housekeeping that a bulk load leaves, which a store that grew over days would have behind it."""
        server = self._server
        if isinstance(server, PostgresServer):
            server.sql("VACUUM ANALYZE")
            server.sql("CHECKPOINT")
        elif isinstance(server, RedisServer):
            wait_until(lambda: b"aof_rewrite_in_progress:0" in server.command("INFO"), "Redis to rewrite its log", 300)


def memory_folder(needed: int) -> str | None:
    """For a SQLite file whose syncs are no part of a figure, and on a disk would add minutes. None if it lacks room."""
    return _IN_MEMORY if os.access(_IN_MEMORY, os.W_OK) and shutil.disk_usage(_IN_MEMORY).free > needed else None


def lacks_store(scale: Scale, kind: str) -> str | None:
    """Why this kind of store is skipped, or None if it can run."""
    if kind == "Redis":
        return scale.lacks(command="redis-server")
    if kind == "PostgreSQL":
        installed = [*Path("/usr/lib/postgresql").glob("*/bin/initdb")]
        return scale.lacks(command=None if installed else "initdb")
    return None
