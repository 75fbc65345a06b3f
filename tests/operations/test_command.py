"""The `effectful` command, as a process of its own, on flows that a real server stored."""

import os
import re
import shutil
import sqlite3
from contextlib import closing
from types import SimpleNamespace
from urllib.parse import quote

import pytest

from effectful import dumps, loads
from tests.support.web import browser, visit

from .helpers import FIX, NEW_LOCAL, SECRET, Theatre, expire, line_of, run_of, runs, seated

HOSTILE = quote("Eve\x1b[2J\x9b1m\u202e")
AT_GUEST = f"theatre:book:{line_of('await ask(Guest')}"
AT_SEAT = f"theatre:hold_seat:{line_of('await choose(')}"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """One flow at its first page, two at their seats, and one finished."""
    theatre = Theatre(tmp_path_factory.mktemp("theatre"))
    with theatre.site() as site, browser(site.url) as client:
        ids = SimpleNamespace(
            new=run_of(visit(client, "/book").url),
            ann=run_of(seated(client, "Ann").choose("Move").url),
            done=run_of(seated(client, "Bob").choose("Buy").url),
            eve=run_of(seated(client, HOSTILE).url),
        )
    (theatre.folder / "ledger").unlink()
    return theatre.folder, ids


@pytest.fixture
def theatre(stored, tmp_path):
    shutil.copytree(stored[0], tmp_path / "app", ignore=shutil.ignore_patterns("__pycache__"))
    copy = Theatre(tmp_path / "app")
    copy.ids = stored[1]
    return copy


def contents(theatre):
    with closing(sqlite3.connect(theatre.folder / "theatre.sqlite3")) as db:
        return list(db.iterdump())


@pytest.mark.long
def test_check_passes_a_harmless_edit_from_another_app_dir_with_a_factory(theatre):
    theatre.deploy(FIX, ('"/book"', '"/book/"'), append="def make():\n    return app\n")
    (theatre.folder / "src").mkdir()
    (theatre.folder / "theatre.py").rename(theatre.folder / "src/theatre.py")
    result = theatre.command("check", "theatre:make", "--factory", "--app-dir", "src")
    assert (result.returncode, result.stdout) == (0, "This code would strand 0 of 3 waiting flows.\n")
    assert result.stderr == "The theatre opens.\n"
    assert theatre.ledger() == []  # no guard and no `finally` ran


@pytest.mark.long
def test_check_groups_the_stale_by_place_and_reason(theatre):
    theatre.deploy(*NEW_LOCAL)
    result = theatre.command("check", "theatre:flows")
    where, why, examples, *totals = result.stdout.splitlines()
    assert where == f"2 flows in /book at {AT_SEAT} would carry on from the answers given"
    assert "needs the local `price`" in why
    assert set(examples.split()[1:]) == {theatre.ids.ann, theatre.ids.eve}
    assert totals == ["1 would resume, and 2 carry on.", "This code would strand 0 of 3 waiting flows."]
    assert result.returncode == 0


@pytest.mark.long
def test_check_counts_a_route_that_is_gone(theatre):
    theatre.deploy(('"/book"', '"/tickets"'))
    result = theatre.command("check", "theatre:app")
    assert result.returncode == 1
    assert f"1 flow in /book at {AT_GUEST}\n  why:  its route is gone" in result.stdout
    assert "strand 3 of 3" in result.stdout


@pytest.mark.long
def test_check_counts_a_secret_that_is_gone(theatre):
    result = theatre.command("check", "theatre:app", secret=SECRET)
    assert result.returncode == 1
    assert "its secret is not among the app's" in result.stdout
    assert "strand 4 of 4" in result.stdout  # nobody can tell that one had finished


@pytest.mark.long
def test_check_can_follow_the_way_back(theatre):
    theatre.deploy(('await ask(Guest, title="Who")', 'Guest(name="anyone")'))
    assert "2 would resume, and 1 carry on" in theatre.command("check", "theatre:app").stdout
    report = theatre.command("check", "theatre:app", "--back").stdout
    assert "0 would resume, and 3 carry on" in report
    assert (
        f"2 flows in /book at {AT_SEAT} would carry on from the answers given\n  why:  on going back, book " in report
    )


@pytest.mark.long
def test_check_changes_nothing_though_the_start_up_would_sweep(theatre):
    theatre.on_store(expire)
    before = contents(theatre)
    theatre.deploy(
        ("        yield\n", "        await asyncio.sleep(0.2)\n        await flows.sweep()\n        yield\n")
    )
    assert theatre.command("check", "theatre:app", sweep_every=0.01).returncode == 0
    assert contents(theatre) == before
    assert theatre.ledger() == []


@pytest.mark.long
def test_check_shows_progress_on_a_large_store(theatre):
    secret = (theatre.folder / "theatre.sqlite3.secret").read_text().strip()

    async def multiply(store):
        (status,) = (await store.read(theatre.ids.done, ["run2"])).records
        fields = loads(status, secret=secret, context=f"{theatre.ids.done} run2")
        for run in map(str, range(1100)):
            await store.write(run, 0, {"run2": dumps(fields, secret=secret, context=f"{run} run2")}, keep=600)

    theatre.on_store(multiply)
    result = theatre.command("check", "theatre:app")
    assert "1,000 flows so far" in result.stderr
    assert result.stdout == "This code would strand 0 of 3 waiting flows.\n"

    reader, writer = os.pipe()  # and `effectful list | head` ends quietly
    os.close(reader)
    with open(writer) as nobody:
        result = theatre.command("list", "theatre:app", "--all", "--no-lifespan", stdout=nobody)
    assert (result.returncode, result.stderr) == (141, "")


@pytest.mark.long
def test_list_says_where_each_flow_waits(theatre):
    heading, *lines = theatre.command("list", "theatre:app").stdout.splitlines()
    assert heading.split()[:3] == ["RUN", "STATE", "PAGES"]
    rows = {run: (state, pages, flow, place) for run, state, pages, _, flow, place in map(str.split, lines)}
    assert rows == {
        theatre.ids.new: ("waiting", "1", "/book", AT_GUEST),
        theatre.ids.ann: ("waiting", "3", "/book", AT_SEAT),
        theatre.ids.eve: ("waiting", "2", "/book", AT_SEAT),
    }


@pytest.mark.long
def test_show_gives_the_stack_with_names_only(theatre):
    result = theatre.command("show", "theatre:app", theatre.ids.ann)
    stack, bindings = result.stdout.split("outermost first\n")[1:]
    assert re.findall(r"^  (\S+)", stack, re.M) == [f"theatre:book:{line_of('await hold_seat')}", AT_SEAT]
    assert set(re.findall(r"^    (.+)", stack, re.M)) == {"desk", "guest", "seat"}
    assert bindings == "  theatre.party\n"
    assert not re.search(r"\bAnn\b|balcony", result.stdout.replace(theatre.ids.ann, ""))
    assert (result.returncode, theatre.ledger()) == (0, [])


@pytest.mark.long
def test_show_gives_values_on_request_and_escapes_them(theatre):
    theatre.on_store(expire)
    text = theatre.command("show", "theatre:app", theatre.ids.eve, "--values").stdout
    assert f"{theatre.ids.eve}, expired" in text
    assert "seat = 'stalls'" in text
    assert r"guest = <Eve\x1b[2J\x9b1m\u202e>" in text  # its own __repr__ escapes nothing
    assert text.replace("\n", "").isprintable()


@pytest.mark.long
def test_show_refuses_an_unknown_run(theatre):
    result = theatre.command("show", "theatre:app", "nothing")
    assert (result.returncode, result.stdout) == (4, "")
    assert "there is no run 'nothing'" in result.stderr


@pytest.mark.long
def test_sweep_unwinds_with_the_resources_of_the_lifespan_and_keeps_flows_without_them(theatre):
    theatre.on_store(expire)
    result = theatre.command("sweep", "theatre:app", "--no-lifespan")
    assert result.returncode == 1
    assert result.stdout.startswith("Removed 2 expired flows: 1 had finished, 1 unwound.\nKept 2 ")
    assert "'theatre.office' is not registered" in result.stderr
    assert "lifespan was not run" in result.stderr

    result = theatre.command("sweep", "theatre:app")
    assert (result.returncode, result.stdout) == (0, "Removed 2 expired flows: 2 unwound.\n")
    assert theatre.ledger("release") == ["release Ann balcony", f"release {HOSTILE} stalls"]
    assert theatre.on_store(runs) == set()


@pytest.mark.long
def test_sweep_by_force_removes_what_is_stale(theatre):
    theatre.on_store(expire)
    theatre.deploy(*NEW_LOCAL)
    assert "2 could not be loaded" in theatre.command("sweep", "theatre:app", "--force").stdout
    assert (theatre.on_store(runs), theatre.ledger()) == (set(), [])
