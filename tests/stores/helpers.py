import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

DURABLE = ["sqlite", "postgres", "pgbouncer", "redis", "cluster"]
LONG = 3600
ROOT = Path(__file__).parents[2]


def on(*kinds):
    return pytest.mark.parametrize("store_url", kinds, indirect=True)


def documented(words):
    """The block of the manual's page on stores that has these words."""
    blocks = re.findall(r"^```\w+\n(.*?)^```$", (ROOT / "docs/stores.md").read_text(), re.M | re.S)
    (block,) = [block for block in blocks if words in block]
    return block


async def scanned(store, *, expired):
    return sorted([run async for run in store.scan(expired=expired)])


def python(source, *args):
    """Start `source` in another process, with pipes to it. Use the result as a context manager."""
    command = [sys.executable, "-W", "error", "-c", textwrap.dedent(source), *map(str, args)]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True, cwd=ROOT)


def output(process):
    """What the process printed. It must end well, and without a warning."""
    try:
        printed, errors = process.communicate(timeout=60)
    finally:
        process.kill()
    assert (process.returncode, errors) == (0, ""), errors
    return printed


class Released:
    """A store with only the methods and arguments of `Store`. `before` is awaited ahead of each call."""

    def __init__(self, store, before=None):
        self.inner, self.before = store, before

    async def _call(self, name, *args, **options):
        if self.before:
            await self.before(name)
        return await getattr(self.inner, name)(*args, **options)

    async def read(self, run, keys):
        return await self._call("read", run, keys)

    async def write(self, run, version, records, *, keep, claim=None, release=False, durable=False):
        assert all(name.isascii() and name.isprintable() and len(name) <= 100 for name in (run, *records))
        assert keep >= 0
        return await self._call(
            "write", run, version, records, keep=keep, claim=claim, release=release, durable=durable
        )

    async def claim(self, claim, version, seconds, *, expired=False):
        return await self._call("claim", claim, version, seconds, expired=expired)

    async def renew(self, claim, seconds):
        return await self._call("renew", claim, seconds)

    async def delete(self, run):
        await self._call("delete", run)

    def scan(self, *, expired):
        return self.inner.scan(expired=expired)

    async def aclose(self):
        await self.inner.aclose()
