"""What `check` foretells, beside what then happens."""

import asyncio
from contextlib import aclosing
from functools import partial

import pytest

from effectful import dumps
from effectful._compiler.points import Point
from tests.support.servers import wait_until
from tests.support.web import visit

from .conftest import SOURCE, booking
from .helpers import run_of

RENAMED = ("def book(", "def reserve("), ('/book", book)', '/book", reserve)')
VERSIONED = "@resumable\nasync def book", "@resumable(version=2)\nasync def book"
AGE = (
    '    await choose("Yes", title="Welcome")\n',
    '    await choose("I am", title="Age")\n    await choose("Yes", title="Welcome")\n',
)


def stored(office, *titles):
    with office.open() as client:
        return [booking(client, f"guest{number}", title).url for number, title in enumerate(titles)]


def named(report, heading):
    """The runs of the groups whose first line has those words."""
    lines, found = report.splitlines(), set()
    for number, line in enumerate(lines):
        if heading in line and not line.startswith(" "):
            found |= set(next(each for each in lines[number:] if each.startswith("  runs: ")).split()[1:])
    return found


@pytest.mark.long
def test_runs_that_resume_that_carry_on_and_that_are_stranded(office):
    first, holding, paying = stored(office, "Welcome", "Confirm", None)
    office.deploy(("    seat = Seat", "    price = 3\n    seat = Seat"), ('"serve", guest', '"serve", price'))
    result = office("check")
    assert result.out.endswith("1 would resume, and 1 carry on.\nThis code would strand 1 of 3 waiting flows.\n")
    assert (result.status, named(result.out, "carry on from")) == (1, {run_of(holding)})
    assert f"and it is past a commit, a wait or a deadline\n  runs: {run_of(paying)}\n" in result.out
    assert [office("show", run_of(url)).status for url in (first, holding, paying)] == [0, 0, 1]
    with office.open() as client:
        assert visit(client, first).choose("Yes").title == "Where"
        refusal = visit(client, holding).choose("Pay")
        assert (refusal.status, refusal.submit().title) == (409, "Paying")


def test_a_hold_whose_release_is_gone_strands_its_run(office):
    (holding,) = stored(office, "Confirm")
    office.deploy(("def release(", "def give_back("), ("partial(release,", "partial(give_back,"))
    result = office("check")
    assert (result.status, "why:  a hold could not be released: " in result.out) == (1, True)
    assert named(result.out, "1 flow in") == {run_of(holding)}


def test_an_event_whose_class_is_gone_strands_its_run(office):
    stored(office, None)
    with office.open() as client:
        flows = client.office.flows
        client.portal.call(flows._engine.worker.aclose)
        flows._engine.worker.start = lambda delay=0: None
        client.portal.call(flows.send, "paid:guest0", client.office.Payment())
    assert office("check").status == 0
    office.deploy(("class Payment", "class Receipt"))
    assert "the value of its event cannot be loaded" in office("check").out


def test_a_run_without_a_route_is_checked_and_cannot_carry_on(office):
    office.deploy(("await sleep(seconds)", "await choose('Go')"))
    with office.open() as client:
        client.portal.call(partial(client.office.flows.start, client.office.remind, {"seconds": 60}))
    assert office("check").status == 0
    office.deploy()
    assert "it has no route at which to carry on" in office("check").out


def test_a_new_step_that_runs_would_skip_is_a_warning_until_the_version_is_raised(office):
    first, second = stored(office, "Welcome", "Where")
    office.deploy(AGE)
    result = office("check")
    line = SOURCE[: SOURCE.index(AGE[0])].count("\n") + 1
    assert f"2 flows would skip a new step of book, at {office.folder}/office.py, line {line}\n" in result.out
    assert "step: await choose('I am', title='Age')" in result.out
    assert named(result.out, "Warning") == {run_of(first), run_of(second)}
    assert ("version=" in result.out, result.status, office("check", "--strict").status) == (True, 0, 1)
    office.deploy(AGE, VERSIONED)
    assert ("Warning" in (report := office("check").out), "0 would resume, and 2 carry on" in report) == (False, True)
    with office.open() as client:
        assert visit(client, second).choose("Aisle").submit().title == "Age"


def test_so_is_one_before_the_page_that_a_run_carries_on_from(office):
    stored(office, "Where")
    office.deploy(AGE, ("    seat = Seat", "    price = 3\n    seat = Seat"), ('"serve", guest', '"serve", price'))
    report = office("check").out
    assert ("1 carry on" in report, "1 flow would skip a new step" in report) == (True, True)


def test_a_new_dependency_resumes_and_a_renamed_one_is_foretold(office):
    with office.open() as client:
        url = visit(client, "/foyer/shop").url
    office.deploy(
        ("def shop(", "def shop(bell: Annotated[object, Depends(till)], "), ("ring(item)", "ring(item), bell()")
    )
    assert office("check")[:2] == (0, "This code would strand 0 of 1 waiting flow.\n")
    office.deploy(("ring", "bell"))
    assert "0 would resume, and 1 carry on" in office("check").out
    with office.open() as client:
        assert visit(client, url).choose("Buy").submit().title == "Thanks"


def test_every_resume_point_is_compiled(office, monkeypatch):
    stored(office, "Welcome")
    prepare, line = Point.prepare, SOURCE[: SOURCE.index("await sleep(")].count("\n") + 1

    def faulty(point):
        if (point.function, point.line) == ("remind", line):
            raise SyntaxError("a fault of the compiler")
        return prepare(point)

    monkeypatch.setattr(Point, "prepare", faulty)
    result = office("check")
    where = f"remind cannot be resumed at {office.folder}/office.py, line {line}"
    assert (result.status, f"{where}\n  why:  SyntaxError: a fault of the compiler\n" in result.out) == (1, True)


def test_the_old_function_is_kept_for_runs_past_a_commit_until_check_lets_it_go(office):
    (paying,) = stored(office, None)
    office.deploy(*RENAMED)
    assert "strand 1 of 1" in office("check").out

    old = SOURCE[SOURCE.index("@resumable\nasync def book") : SOURCE.index("@resumable\nasync def remind")]
    office.deploy(*RENAMED, ("<h1>Ticket", "<h1>New ticket"), append=f"\n\n{old}")
    assert office("check")[:2] == (0, "This code would strand 0 of 1 waiting flow.\n")
    result = office("check", "--retire", "office:book", "--retire", "office:release", "--retire", "office:remind")
    assert named(result.out, "Keep office:book: ") == named(result.out, "Keep office:release: ") == {run_of(paying)}
    assert (result.status, "No stored flow needs office:remind" in result.out) == (1, True)

    with office.open() as client:
        new = booking(client, "bob").url
        client.portal.call(client.office.flows.send, "paid:guest0")
        wait_until(lambda: visit(client, paying).title == "Ticket", "the old function to finish")
    result = office("check", "--retire", "office:book")
    assert (result.status, result.out.splitlines()[0]) == (0, "No stored flow needs office:book, so it can go.")

    office.deploy(*RENAMED, ("<h1>Ticket", "<h1>New ticket"))
    with office.open() as client:
        client.portal.call(client.office.flows.send, "paid:bob")
        wait_until(lambda: visit(client, new).title == "New ticket", "the new function to finish")


@pytest.mark.parametrize("name", ["office:bok", "office", "offis:book", "office:flows", "office:book"])
def test_only_a_function_that_no_route_starts_can_be_retired(office, name):
    stored(office, "Welcome")
    result = office("check", "--retire", name)
    assert (result.status, result.out, name in result.err) == (2, "", True)


class Unspeakable(BaseException):
    def __str__(self):
        raise SystemExit(0)


@pytest.mark.parametrize(
    ("fault", "stranded"),
    [
        ("raise ValueError('no')", 0),
        ("import absent_module", 0),
        ("self.__setstate__(state)", 0),
        ("raise SystemExit(0)", 1),
        ("raise __import__('asyncio').CancelledError", 1),
        (f"from {__name__} import Unspeakable; raise Unspeakable", 1),
    ],
)
def test_whatever_loading_raises_is_a_finding(office, fault, stranded):
    _, url = stored(office, "Welcome", "Where")
    office.deploy(("vars(self).update(state)", fault))
    result = office("check", "--back")
    assert (result.status, result.err, named(result.out, "1 flow in")) == (stranded, "", {run_of(url)})
    assert f"strand {stranded} of 2" in result.out
    assert office("show", run_of(url), "--values")[::2] == (stranded, "")


@pytest.mark.parametrize("damage", ["cut", "gone", "other"])
@pytest.mark.parametrize("prefix", ["run2", "p:", "k:"])
def test_a_damaged_record_strands_only_its_run(office, prefix, damage):
    _, url = stored(office, "Welcome", "Where")
    run = run_of(url)
    key = prefix + url.rpartition("/-/")[2][23:31] * prefix.endswith(":")

    async def spoil():
        async with aclosing(office.store) as store:
            version, _, (data,) = await store.read(run, [key])
            other = dumps(7, secret="the secret of the box office", context=f"{run} {key}")
            assert await store.write(run, version, {key: {"cut": data[:-1], "other": other}.get(damage)}, keep=600)

    asyncio.run(spoil())
    result = office("check", "--back")
    assert (result.status, result.err, "strand 1 of 2" in result.out, run in result.out) == (1, "", True, True)
    assert (office("list")[::2], office("show", run)[::2]) == ((0, ""), (1, ""))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("import os\n", "import os, absent_module\n"), "No module named 'absent_module' ("),
        (("import os\n", "import os as\n"), "SyntaxError"),
        (("import os\n", "raise SystemExit\n"), "raised SystemExit ("),
        (("        yield\n", "        raise SystemExit(0)\n        yield\n"), "lifespan raised SystemExit: 0 ("),
        (("        yield\n", "        1 / 0\n        yield\n"), "lifespan raised ZeroDivisionError"),
    ],
)
def test_an_app_that_does_not_start_is_status_2_with_the_place_and_no_traceback(office, edit, message):
    stored(office, "Welcome")
    office.deploy(edit)
    result = office("check")
    assert (result.status, result.out, message in result.err, "Traceback" in result.err) == (2, "", True, False)
    assert "office.py, line " in result.err
