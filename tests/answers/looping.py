"""One flow in many spellings: some names, an allergy for each, a review and a commit."""

import itertools
from collections import deque
from dataclasses import dataclass

from effectful import resumable
from effectful.web import ask, commit, render, review, section

reached = []
"""Whose page the flow has come to, whatever the page says."""


@dataclass
class Guests:
    names: list[str]
    attempt: int = 0


@dataclass
class Allergy:
    allergy: str


@dataclass
class Guest:
    name: str
    allergy: str = ""


TITLES = {"named": "{name}", "numbered": "Guest {number}", "both": "Guest {number}: {name}", "silent": "Allergies"}


@resumable
async def allergy(style, name, number):
    reached.append(name)
    return (await ask(Allergy, title=TITLES[style].format(name=name, number=number + 1))).allergy


@resumable
async def plain(style, names):
    found = []
    for name in names:
        found.append(await allergy(style, name, len(found)))
    return found


@resumable
async def enumerated(style, names):
    return [await allergy(style, name, number) for number, name in enumerate(names)]


@resumable
async def zipped(style, names):
    return [await allergy(style, name, number) for number, name in zip(itertools.count(), names)]


@resumable
async def backwards(style, names):
    found = []
    for name in reversed(names):
        found.append(await allergy(style, name, len(found)))
    return found[::-1]


@resumable
async def objects(style, names):
    guests = [Guest(name) for name in names]
    for number, guest in enumerate(guests):
        guest.allergy = await allergy(style, guest.name, number)
    return [guest.allergy for guest in guests]


@resumable
async def values(style, names):
    return [await allergy(style, name, number) for number, name in dict(enumerate(names)).items()]


@resumable
async def indexed(style, names):
    found = []
    for number in range(len(names)):
        found.append(await allergy(style, names[number], number))
    return found


@resumable
async def from_one(style, names):
    found = []
    for number in [*range(1, len(names) + 1)]:
        found.append(await allergy(style, names[number - 1], number - 1))
    return found


@resumable
async def counting(style, names):
    found, number = [], 0
    while number < len(names):
        found.append(await allergy(style, names[number], number))
        number += 1
    return found


@resumable
async def popping(style, names):
    found, queue = [], deque(names)
    while queue:
        name = queue.popleft()
        found.append((name, await allergy(style, name, len(found))))
    return [each for _, each in found]


@resumable
async def draining(style, names):
    found, queue = [], list(names)
    while queue:
        found.append(await allergy(style, queue.pop(0), len(found)))
    return found


@resumable
def one_by_one(names):
    yield from names


@resumable
async def generated(style, names):
    found = []
    for name in one_by_one(names):
        found.append(await allergy(style, name, len(found)))
    return found


@resumable
async def asking(style, names):
    for number, name in enumerate(names):
        yield await allergy(style, name, number)


@resumable
async def streamed(style, names):
    return [each async for each in asking(style, names)]


@resumable
async def recursive(style, names, number=0):
    if not names:
        return []
    return [await allergy(style, names[0], number), *await recursive(style, names[1:], number + 1)]


@resumable
async def mutual(style, names, number=0):
    return [await allergy(style, names[0], number), *await the_rest(style, names, number)]


@resumable
async def the_rest(style, names, number):
    return await mutual(style, names[1:], number + 1) if names[1:] else []


@resumable
async def sectioned(style, names):
    found = []
    while len(found) < len(names):
        name = names[len(found)]
        with section(name, key=(name, names[: len(found)].count(name))):
            found.append(await allergy(style, name, len(found)))
    return found


GIVE_THEIR_ITEM = [plain, enumerated, zipped, backwards, objects, values, streamed, sectioned]
SHOW_THEIR_ITEM = [indexed, counting, popping]
HIDE_THEIR_ITEM = [from_one, draining, generated, recursive, mutual]
WAYS = {way.__name__: way for way in (*GIVE_THEIR_ITEM, *SHOW_THEIR_ITEM, *HIDE_THEIR_ITEM)}


@resumable
async def dinner(way, style):
    names = (await ask(Guests)).names
    allergies = await WAYS[way](style, names)
    await review()
    await commit()
    return render("message.html", title="Booked", booked=list(zip(names, allergies, strict=True)))
