"""Which steps a waiting run would skip after an edit, from what each format stores."""

import pytest

from effectful import StaleContinuation, dumps
from effectful._serialization.codec import skipped_steps
from effectful._serialization.edits.places import Place
from tests.support.driving import SECRET, imported, resume, start

from .deploys import flow

ABOVE = "from effectful import resumable\nfrom tests.support.driving import pause as page"
NAME, CITY, PAY, AGE = (f'{word} = await page("{word}")' for word in ("name", "city", "pay", "age"))
ONE, TWO, NEW = (f'await page("{word}")' for word in ("one", "two", "new"))
OLD = [NAME, CITY, PAY]
REWORDED = NAME.replace('"name"', '"nom"')


def skipped(old, new, at, tmp_path):
    with imported(flow("\n".join(old), ABOVE), tmp_path, "skipping") as module:
        paused = start(module.flow)
        for _ in range(at):
            paused = resume(paused)
        data = dumps(paused.k, secret=SECRET)
    with imported(flow("\n".join(new), ABOVE), tmp_path, "skipping"):
        return skipped_steps(data, secret=SECRET)


@pytest.fixture(params=[1, 2])
def format(request, monkeypatch):
    if request.param == 1:
        pack = Place.pack
        monkeypatch.setattr(Place, "pack", lambda place: pack(place._replace(earlier=None)))
    return request.param


@pytest.mark.parametrize(
    ("old", "new", "at", "expected"),
    [
        (OLD, OLD, 2, []),
        (OLD, [*OLD, AGE], 2, []),
        (OLD, [REWORDED, CITY, PAY], 2, []),
        (OLD, [CITY, PAY], 2, []),
        (OLD, [AGE, *OLD], 0, [AGE]),
        (OLD, [AGE, *OLD], 2, [AGE]),
        (OLD, [NAME, CITY, AGE, PAY], 1, []),
        (OLD, [REWORDED, CITY, AGE, PAY], 2, [AGE]),
        (OLD, [NAME, PAY, CITY], 1, [PAY]),
        (OLD, ["if len(''):\n    " + AGE, *OLD], 1, [AGE]),
        ([ONE, TWO, PAY], [NEW, ONE, TWO, PAY], 2, [NEW]),
        ([f"if not 1: pass\nelse: {PAY}"], [f"if not 1: {AGE}\nelse: {PAY}"], 0, []),
    ],
)
def test_a_new_step_above_the_waiting_one(old, new, at, expected, format, tmp_path):
    found = skipped(old, new, at, tmp_path)
    assert [(each.text, each.certain) for each in found] == [(each.replace('"', "'"), True) for each in expected]


def test_where_another_step_has_changed_too_format_1_can_only_suspect(format, tmp_path):
    found = skipped(OLD, [AGE, REWORDED, CITY, PAY], 2, tmp_path)
    expected = {1: [(5, False), (6, False)], 2: [(5, True)]}
    assert [(each.line, each.certain) for each in found] == expected[format]
    assert (found[0].function, found[0].filename) == ("flow", str(tmp_path / "skipping.py"))


def test_a_step_in_the_place_of_another_is_a_suspect(tmp_path):
    assert [(each.line, each.certain) for each in skipped(OLD, [AGE, CITY, PAY], 2, tmp_path)] == [(5, False)]


def test_a_stale_run_is_stale(tmp_path):
    with pytest.raises(StaleContinuation):
        skipped(OLD, [NAME], 2, tmp_path)
