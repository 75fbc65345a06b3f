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
