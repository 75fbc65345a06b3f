"""The cost of importing the package and of decorating 100 functions, each in a new process."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from ..harness import past
from ..harness.figures import Figure, Line
from ..harness.rounds import Scale, interleave

_TIMER = """
import sys, time
sys.path.insert(0, {tree!r})
{setup}
started = time.process_time()
{work}
print(time.process_time() - started)
"""
_FUNCTION = """
@resumable
async def flow_{number}(ask):
    items = []
    for step in range(3):
        try:
            items.append(await ask(step))
        except ValueError:
            continue
    if await ask(len(items)):
        return sum(items) + {number}
"""
_FIRST_CALLS = """
async def ask(number):
    return number
async def main():
    for number in range({count}):
        assert await getattr(flows, f"flow_{{number}}")(ask) == 3 + number
asyncio.run(main())
"""


def measure(scale: Scale) -> Iterator[Line]:
    count = 100
    with tempfile.TemporaryDirectory(prefix="effectful-benchmark-") as folder, past.trees(scale) as trees:
        functions = "".join(_FUNCTION.format(number=number) for number in range(count))
        Path(folder, "flows.py").write_text(f"from effectful import resumable\n{functions}")

        def lines(work: str, code: str, setup: str = "") -> Iterator[Line]:
            turns = {side: partial(_time, folder, tree, setup, code) for side, tree in trees.items()}
            figures = {side: Figure(values, "ms") for side, values in interleave(scale, turns).items()}
            yield Line(work, figures[past.NOW])
            yield from past.lines(scale, work, figures)

        yield from lines("`import effectful`", "import effectful")
        yield from lines("`import effectful.web`", "import effectful.web")
        work = f"Importing and first calling {count} `@resumable` functions"
        yield from lines(work, "import flows" + _FIRST_CALLS.format(count=count), "import asyncio, effectful")


def _time(folder: str, tree: str, setup: str, work: str) -> float:
    """With `-E`, so that bytecode is cached whatever the environment says."""
    code = _TIMER.format(tree=tree, setup=setup, work=work)
    return float(subprocess.check_output([sys.executable, "-E", "-c", code], cwd=folder))
