"""A flow with everything that format 2 has added. `python -m tests.serialization.format2.flows` prints it, stored."""

import base64
import dataclasses
import importlib
from typing import NamedTuple

import pydantic

from effectful import dumps, resumable
from effectful._serialization.lending import lending
from tests.support.driving import SECRET, pause, start


@dataclasses.dataclass(frozen=True)
class Plan:
    price: int


class Guest(pydantic.BaseModel):
    name: str


class Seat(NamedTuple):
    row: int


PRO = Plan(9)
CARTS = {"ann": []}


@resumable(version=2)
async def flow(admin, user, roles):
    plan, held = PRO, [Guest(name="Ann"), Seat(1), user, roles]
    await pause()
    CARTS["ann"].append(await pause())
    return admin, plan is PRO, held, CARTS["ann"].pop()


def store():
    values = {"admin": True, "user": Guest(name="Old"), "roles": ["old"]}
    k = start(start(flow, *values.values()).k).k
    with lending(flow, values):
        return base64.b64encode(dumps(k, secret=SECRET)).decode()


if __name__ == "__main__":
    print(importlib.import_module("tests.serialization.format2.flows").store())
