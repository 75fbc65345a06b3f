"""The iterators of `itertools` keep their place when copied or stored, whatever the Python does about pickling them."""

import base64
import itertools as it
import json
import sys

import pytest

from effectful import NotResumable, NotSerializable, dumps, loads, resumable
from effectful._compiler.itertools_state import fields, reductions
from tests.support.driving import Paused, drive, pause, resume, start

from .released_itertools import FOLDER, PLACES, SECRET, SOURCES, make, sources

MORE = sources("""
it.pairwise("abcde") ; it.pairwise([None] * 4) ; it.combinations("ab", 3) ; it.combinations("abc", 2)
it.product("a", "") ; it.count(sys.maxsize - 2) ; it.zip_longest() ; it.chain() ; it.chain(it.cycle(it.pairwise("abc")))
""")
MORE += ["it.batched('abcdefg', 2)"] * (sys.version_info >= (3, 12))
MORE += ["it.batched('abcdef', 2, strict=True)"] * (sys.version_info >= (3, 13))


def rest(iterator):
    return list(it.islice(iterator, 80))


def stored(value):
    return loads(dumps(value, secret=SECRET), secret=SECRET)


@pytest.mark.parametrize("source", SOURCES + MORE)
def test_it_is_stored_at_any_place(source):
    for place in range(14):
        iterator, expected = make(source, place), rest(make(source, place))
        assert rest(stored(stored(iterator))) == expected
        assert rest(iterator) == expected


@pytest.mark.parametrize("version", ["3.11", "3.12", "3.13"])
def test_what_the_release_stored_goes_on_and_can_be_stored_again(version):
    released = loads(base64.b64decode(json.loads((FOLDER / f"python{version}.json").read_text())), secret=SECRET)
    assert list(released) == SOURCES
    for source, iterators in released.items():
        for place, iterator in zip(PLACES, iterators, strict=True):
            expected = rest(make(source, place))
            assert (rest(stored(iterator)), rest(iterator)) == (expected, expected), (source, place)


@resumable
async def collect(source):
    seen = ()
    for item in make(source):
        seen += (item,)
        if len(seen) == 12:
            break
        await pause()
        await pause()
    return seen


@pytest.mark.parametrize("transfer", ["copied", "bytes"])
@pytest.mark.parametrize("source", SOURCES + MORE)
def test_another_branch_does_not_move_a_loop(source, transfer):
    step = start(collect, source)
    while type(step) is Paused:
        resume(step, None, transfer)
        step = resume(step, None, transfer)
    assert step == tuple(it.islice(make(source), 12))


@pytest.mark.parametrize(
    "source",
    ["it.chain('a' * 99, 'b')", "it.cycle([0] * 99)", "it.accumulate([0] * 99, nothing)", "it.groupby([0, 1] * 50)"],
)
def test_storing_again_and_again_adds_no_layers(source):
    iterator, sizes = make(source, 1), []
    for _ in range(30):
        iterator = stored(iterator)
        sizes.append(len(dumps(iterator, secret=SECRET)))
        next(iterator)
    assert sizes[-1] <= sizes[0] + 2 * 30  # a cycle saves each item


keyed = []


def key(letter):
    keyed.append(letter)
    return letter.lower()


@resumable
async def grouped(most):
    seen = ()
    for name, group in it.groupby("aAabBcdDD", key):
        await pause()
        for number, letter in enumerate(group):
            await pause()
            seen += (name + letter,)
            if number == most:
                break
        await pause()
    return seen


@pytest.mark.parametrize("transfer", ["copied", "bytes"])
@pytest.mark.parametrize("most", [0, 1, 9])
def test_a_page_may_be_anywhere_in_a_loop_over_groups(most, transfer):
    expected = drive("native", grouped, most)
    keyed.clear()
    assert drive(transfer, grouped, most) == expected
    assert "".join(keyed) == "aAabBcdDD"


@pytest.mark.parametrize("layout", ["source:O done:n stop:n step:n next:n", "next:n source:O stop:n step:n done:n"])
def test_a_python_with_other_fields_gets_a_refusal(monkeypatch, request, layout):
    monkeypatch.setitem(fields._LAYOUTS, "islice", layout)
    reductions._reads_truly.cache_clear()
    request.addfinalizer(reductions._reads_truly.cache_clear)
    step = start(collect, "it.islice('abc', 2)")
    with pytest.raises(NotResumable, match=r"islice.*Loop over a list"):
        resume(step, None, "copied")
    with pytest.raises(NotSerializable, match="islice is unreadable"):
        resume(step, None, "bytes")
