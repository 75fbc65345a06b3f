"""Real PostgreSQL and Redis servers, each on a free loopback port with its data in a temporary folder.

Use one as a context manager, or call `start()` and at last `close()`. Data and port survive `stop()`,
`kill()` and `restart()`.
"""

import asyncio
import importlib.util
import itertools
import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest


def need(condition, reason):
    """Skip the test unless `condition` holds. In CI nothing may be missing, so there it fails."""
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


_PORTS = 1000
_next_port = itertools.count(os.getpid() * 37)


def free_port():
    """From a range of this test process's own, below those that the system hands out, so that nobody takes it."""
    lowest = 12_000 + _PORTS * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 16)
    for number in itertools.islice(_next_port, _PORTS):
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port := lowest + number % _PORTS))
            return port
    raise OSError(f"The {_PORTS} ports from {lowest} are all in use.")


def wait_until(condition, what, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds} s for {what}.")
        time.sleep(0.02)


class _Server:
    stop_signal = signal.SIGTERM

    def __init__(self):
        self.port = free_port()
        self.folder = Path(tempfile.mkdtemp(prefix="effectful-test-"))
        self.process = None
        self._identity = {}

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *error):
        self.close()

    def start(self):
        """Start the server, unless it is running, and wait until it answers."""
        if self.process is not None:
            return
        log = self.folder / "log"
        with log.open("ab") as output:
            self.process = subprocess.Popen(
                self._command(), stdout=output, stderr=output, cwd=self.folder, **self._identity
            )
        wait_until(lambda: self.process.poll() is not None or self._answers(), "the server to start")
        if self.process.poll() is not None:
            self.process = None
            raise RuntimeError(f"The server did not start:\n{log.read_text()}")

    def stop(self):
        """Shut down cleanly."""
        if self.process is not None:
            self.process.send_signal(self.stop_signal)
            self.process.wait(30)
            self.process = None

    def kill(self):
        """SIGKILL the server and all its children."""
        if self.process is not None:
            children = self._freeze()
            _signal_all([*children, self.process.pid], signal.SIGKILL)
            self.process.wait(30)
            self.process = None
            wait_until(lambda: all(map(_is_dead, children)), "the server's children to die")

    def restart(self):
        self.stop()
        self.start()

    @contextmanager
    def frozen(self):
        """Inside the block the server keeps its sockets open and answers nothing."""
        children = self._freeze()
        try:
            yield
        finally:
            _signal_all([*children, self.process.pid], signal.SIGCONT)

    def close(self):
        self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _leave_root(self):
        """For a server that refuses to run as root."""
        if os.geteuid() == 0:
            user = pwd.getpwnam("nobody")
            os.chown(self.folder, user.pw_uid, user.pw_gid)
            self._identity = {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}

    def _freeze(self):
        self.process.send_signal(signal.SIGSTOP)
        children = _children(self.process.pid)
        _signal_all(children, signal.SIGSTOP)
        return children


def _stat(pid):
    """A process's state and parent, or None if it is gone."""
    with suppress(OSError):
        state, parent = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[:2]
        return state, int(parent)


def _children(pid):
    need(Path("/proc/self/stat").exists(), "finding a server's child processes needs /proc")
    return [int(p) for p in os.listdir("/proc") if p.isdigit() and (_stat(p) or (0, 0))[1] == pid]


def _is_dead(pid):
    return (_stat(pid) or "Z")[0] == "Z"


def _signal_all(pids, number):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


class PostgresServer(_Server):
    """Keyword arguments are server settings, such as `synchronous_commit="off"`."""

    stop_signal = signal.SIGINT  # SIGTERM would wait for the clients to leave.

    def __init__(self, **settings):
        installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
        initdb = shutil.which("initdb") or (installed and installed[-1])
        need(initdb, "PostgreSQL is not installed")
        need(importlib.util.find_spec("asyncpg"), "asyncpg is not installed")
        super().__init__()
        self.url = f"postgresql://postgres@127.0.0.1:{self.port}/postgres"
        self._bin = Path(initdb).resolve().parent
        self._settings = {"listen_addresses": "127.0.0.1", "unix_socket_directories": "", **settings}
        self._names = itertools.count()
        self._leave_root()

    def sql(self, statement, url=None):
        """Run `statement` and return its rows. It can be called inside or outside an event loop."""
        import asyncpg

        async def run():
            connection = await asyncpg.connect(url or self.url, timeout=10, statement_cache_size=0)
            try:
                if ";" in statement:
                    return await connection.execute(statement)
                return [tuple(row) for row in await connection.fetch(statement)]
            finally:
                await connection.close()

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(asyncio.run, run()).result()

    def empty_url(self):
        """The URL of a new, empty store: a schema of its own."""
        name = f"store_{next(self._names)}"
        self.sql(f"CREATE SCHEMA {name}")
        return f"{self.url}?search_path={name}"

    def _command(self):
        if not (self.folder / "data").exists():
            options = [
                "-D",
                "data",
                "-U",
                "postgres",
                "-A",
                "trust",
                "-E",
                "UTF8",
                "--no-locale",
                "--no-sync",
            ]
            subprocess.run(
                [self._bin / "initdb", *options],
                check=True,
                stdout=subprocess.DEVNULL,
                cwd=self.folder,
                **self._identity,
            )
        settings = [f"--{name}={value}" for name, value in self._settings.items()]
        return [self._bin / "postgres", "-D", "data", "-p", str(self.port), *settings]

    def _answers(self):
        import asyncpg

        with suppress(OSError, asyncpg.PostgresError):
            return self.sql("SELECT 1")


class PgBouncer(_Server):
    """A pooler in front of `postgres`. Keyword arguments are its settings, such as `pool_mode="session"`."""

    def __init__(self, postgres, **settings):
        self._program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
        need(self._program, "PgBouncer is not installed")
        super().__init__()
        self.url = f"postgresql://postgres@127.0.0.1:{self.port}/postgres"
        self._postgres = postgres
        self._settings = {"listen_addr": "127.0.0.1", "listen_port": self.port, "unix_socket_dir": ""}
        self._settings |= {"auth_type": "any", "pool_mode": "transaction", **settings}
        self._leave_root()

    def empty_url(self):
        return self._postgres.empty_url().replace(self._postgres.url, self.url)

    def _command(self):
        lines = ["[databases]", f"postgres = host=127.0.0.1 port={self._postgres.port} user=postgres", "[pgbouncer]"]
        lines += [f"{name} = {value}" for name, value in self._settings.items()]
        (self.folder / "pgbouncer.ini").write_text("\n".join(lines) + "\n")
        return [self._program, "pgbouncer.ini"]

    def _answers(self):
        with suppress(OSError):
            return self._postgres.sql("SELECT 1", self.url)


class RedisServer(_Server):
    """Keyword arguments are server settings, such as `maxmemory_policy="allkeys-lru"`."""

    def __init__(self, **settings):
        need(shutil.which("redis-server"), "redis-server is not installed")
        need(importlib.util.find_spec("redis"), "the redis package is not installed")
        super().__init__()
        self.url = f"redis://127.0.0.1:{self.port}"
        self._settings = {"bind": "127.0.0.1", "save": "", "appendonly": "yes", "appendfsync": "always"}
        self._settings |= {"port": self.port, **settings}

    def command(self, *words):
        """Run one command and return its unparsed reply."""
        import redis

        connection = redis.Connection(host="127.0.0.1", port=self.port, protocol=2, socket_timeout=10)
        try:
            connection.send_command(*words)
            return connection.read_response()
        finally:
            connection.disconnect()

    def empty_url(self):
        """The URL of an empty store. Whatever the server held is removed."""
        self.command("FLUSHALL")
        return self.url

    def _command(self):
        settings = [(f"--{name.replace('_', '-')}", str(value)) for name, value in self._settings.items()]
        return ["redis-server", *itertools.chain.from_iterable(settings)]

    def _answers(self):
        import redis

        with suppress(redis.RedisError):
            return self.command("PING")


class RedisCluster(ExitStack):
    """Three primaries, in `nodes`, that share the slots."""

    def __enter__(self):
        with ExitStack() as started:
            buses = [free_port() for _ in range(3)]
            self.nodes = [started.enter_context(RedisServer(cluster_enabled="yes", cluster_port=bus)) for bus in buses]
            for place, node in enumerate(self.nodes):
                node.command("CLUSTER", "ADDSLOTSRANGE", 16384 * place // 3, 16384 * (place + 1) // 3 - 1)
                node.command("CLUSTER", "SET-CONFIG-EPOCH", place + 1)
            for node, (other, bus) in itertools.product(self.nodes, zip(self.nodes, buses, strict=True)):
                if node is not other:
                    node.command("CLUSTER", "MEET", "127.0.0.1", other.port, bus)
            self.wait_until_ready()
            self.push(started.pop_all())
        self.url = f"redis+cluster://127.0.0.1:{self.nodes[0].port}"
        return self

    def wait_until_ready(self):
        for node in self.nodes:
            wait_until(lambda n=node: b"cluster_state:ok" in n.command("CLUSTER", "INFO"), "the cluster")

    def empty_url(self):
        for node in self.nodes:
            node.empty_url()
        return self.url
