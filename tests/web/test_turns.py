"""Which answer belongs to which question, when branches go round loops differently."""

import pytest

from effectful import resumable
from effectful.web import ask, review
from tests.support.web import visit

from .flows import Name, done

WAYS = {
    "list": list,
    "text": str,
    "range": lambda letters: map(chr, range(ord(letters[0]), ord(letters[-1]) + 1)),
    "dict": dict.fromkeys,
    "reversed": lambda letters: reversed([*letters[::-1]]),
    "enumerate": lambda letters: map(max, enumerate(map(ord, letters))),
    "zip": lambda letters: map("".join, zip(letters, strict=True)),
    "filter": lambda letters: filter(None, letters),
}


@resumable
async def named(title):
    return (await ask(Name, title=title)).name


def walk(page):
    """Answer each page with its title, and return what each was filled in with."""
    filled = {}
    while page.forms:
        filled[page.title] = page.inputs.get("name")
        page = page.submit(name=page.title)
    return filled


@resumable
async def some():
    way, wanted = (await named("Which")).split()
    for item in WAYS[way]("abcd"):
        letter = chr(item) if isinstance(item, int) else item
        if letter in wanted:
            await named(letter)
    return done("Done")


@pytest.mark.parametrize("way", WAYS)
def test_a_turn_that_asks_nothing_counts(serve, way):
    first = visit(serve(some), "/some")
    walk(first.submit(name=f"{way} abd"))
    assert walk(first.submit(name=f"{way} bcd")) == {"b": "b", "c": None, "d": "d"}


@resumable
async def nested():
    sizes = await named("Sizes")
    for room, size in enumerate(sizes):
        for bed in range(int(size)):
            await named(f"{room}.{bed}")
    return done("Done")


@resumable
async def in_a_while():
    sizes, room = await named("Sizes"), 0
    while room < len(sizes):
        [await named(f"{room}.{bed}") for bed in range(int(sizes[room]))]
        room += 1
    return done("Done")


@resumable
async def around_a_while():
    sizes = await named("Sizes")
    for room, size in enumerate(sizes):
        bed = 0
        while bed < int(size):
            await named(f"{room}.{bed}")
            bed += 1
    return done("Done")


@resumable
async def beds(room, size):
    for bed in range(size):
        yield await named(f"{room}.{bed}")


@resumable
async def by_generator():
    for room, size in enumerate(await named("Sizes")):
        async for _ in beds(room, int(size)):
            pass
    return done("Done")


@resumable
async def rooms(sizes, room=0):
    for bed in range(int(sizes[room])):
        await named(f"{room}.{bed}")
    return await rooms(sizes, room + 1) if sizes[room + 1 :] else done("Done")


@resumable
async def recursive():
    return await rooms(await named("Sizes"))


@pytest.mark.parametrize("flow", [nested, in_a_while, around_a_while, by_generator, recursive])
def test_an_inner_loop_of_another_length_shifts_nothing(serve, flow):
    first = visit(serve(flow), f"/{flow.__name__}")
    assert set(walk(first.submit(name="212")).values()) == {None}
    assert walk(first.submit(name="122")) == {"0.0": "0.0", "1.0": "1.0", "1.1": None, "2.0": "2.0", "2.1": "2.1"}


@resumable
async def couple(title):
    return await named(f"{title} 1"), await named(f"{title} 2")


@resumable
async def on_one_line():
    await named("First")
    return done(str((await couple("Hosts"), await couple("Guests"))))


@resumable
async def over_a_set():
    await named("First")
    for number in {1, 2, 3, 4}:
        await named(str(number))
    return done("Done")


@pytest.mark.parametrize("flow", [on_one_line, over_a_set])
def test_no_two_questions_share_an_answer(serve, flow):
    first = visit(serve(flow), f"/{flow.__name__}")
    titles = walk(first.submit(name="Anm"))
    assert walk(first.submit(name="Ann")) == {title: title for title in titles}
    assert len(titles) == 4


@resumable
async def reviewed():
    wanted, names = await named("Which"), {}
    for letter in "abc":
        if letter in wanted:
            names[letter] = await named("Name")
    await review()
    return done(str(names))


def test_a_change_passes_each_turn_with_its_own_answer(serve):
    listed = visit(serve(reviewed), "/reviewed").submit(name="abc").submit(name="A").submit(name="B").submit(name="C")
    change = listed.client.get(listed.url, headers={"accept": "application/json"}).json()["answers"][0]["change"]
    assert visit(listed.client, change).submit(name="bc").submit().title == "{'b': 'B', 'c': 'C'}"
