"""Running the test that a failure prints, as if it had been pasted into the module that explored."""

import asyncio
import contextlib
import re
import traceback

import pytest


def printed(error):
    return re.search(r"```python\n(.*?)\n```", str(error), re.S)[1]


def moves(error):
    """The lines inside the driver's block."""
    block = printed(error).partition(" as driver:\n")[2].partition("\n\n")[0]
    return [line.removeprefix(" " * 8).partition("  #")[0] for line in block.splitlines()]


async def fails_alike(error, module):
    """It is run in a thread, because it starts an event loop of its own."""
    names = dict(module)
    exec(printed(error), names)
    (test,) = [each for name, each in names.items() if name.endswith("_history") and name not in module]
    with pytest.raises(type(error.__cause__)) as again:
        await asyncio.to_thread(test)
    if "it returned False" not in str(error.__cause__):
        assert _origin(again.value) == _origin(error.__cause__)


def _origin(error):
    return traceback.extract_tb(error.__traceback__)[-1][:2]


@contextlib.asynccontextmanager
async def a_failure(module):
    """A block in which `explore` has to fail, with a test that fails in the same way."""
    with pytest.raises(AssertionError, match="fails after") as caught:
        yield caught
    await fails_alike(caught.value, module)
