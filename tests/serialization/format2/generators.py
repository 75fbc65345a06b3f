"""A flow with generators in every state. `python -m tests.serialization.format2.generators` prints it, stored."""

import base64
import contextlib
import importlib

from effectful import dumps, resumable
from tests.support.driving import SECRET, pause, start

LOG = []


@resumable
def letters(word):
    try:
        yield from word
    finally:
        LOG.append(f"{word} closed")


@resumable
@contextlib.contextmanager
def managed(name):
    yield
    LOG.append(f"{name} left")


@resumable
async def closing_slowly():
    try:
        yield
    finally:
        LOG.append(await pause())


@resumable
@contextlib.asynccontextmanager
async def entering():
    await anext(source := closing_slowly())
    await source.aclose()
    yield


@resumable
@contextlib.asynccontextmanager
async def leaving():
    try:
        yield
    except KeyError:
        async with entering():
            LOG.append("entered")


@resumable
async def nothing():
    async with leaving():
        raise KeyError
    return
    yield


@resumable
async def flow():
    @resumable
    def local():
        yield "local"

    new, finished, unentered, dead = letters("new"), letters(""), managed("second"), letters("dead")
    list(finished), next(dead)
    for letter in letters("ab"):
        with managed(letter):
            LOG.append(await anext(nothing(), "default") if letter == "a" else letter)
    with unentered:
        return [*new, *finished, *local()]


def store():
    return base64.b64encode(dumps(start(flow).k, secret=SECRET)).decode()


if __name__ == "__main__":
    print(importlib.import_module("tests.serialization.format2.generators").store())
