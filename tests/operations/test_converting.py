"""`effectful upgrade`, on what the last release has stored."""

import asyncio
import json
import sys
from contextlib import aclosing

import pytest

from effectful._cli import main
from effectful.stores import Claim, SQLiteStore
from tests.support.web import visit
from tests.web.format2.site import app_on
from tests.web.format2.write import FILE, Clock, restore
from tests.web.hosts import Host

from .helpers import run_of

STORED = json.loads(FILE.read_text())


def app():
    return app_on(SQLiteStore("store.sqlite3"))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))
    monkeypatch.setattr("time.time", Clock(STORED["time"]))
    on_store(lambda store: restore(store, STORED["entries"], STORED["time"]))

    def run(name, *arguments):
        return main([name, f"{__name__}:app", "--factory", *arguments]), capsys.readouterr().out

    return run


def on_store(action):
    async def run():
        async with aclosing(SQLiteStore("store.sqlite3")) as store:
            await action(store)

    asyncio.run(run())


def ids(result):
    return {line.split()[0] for line in result[1].splitlines()[1:]}


@pytest.mark.long
def test_after_upgrade_the_filters_find_what_a_scan_finds(command):
    before = command("list", "--all")
    assert ids(command("list", "--flow", "trip", "--all")) == set()
    assert (
        command("upgrade")
        == command("upgrade")
        == (0, "Every run and event that this app can read is in the present format.\n")
    )
    found = [ids(command("list", "--flow", flow, "--all")) for flow in ("trip", "remind")]
    assert (len(found[0]) > 10, found[0] | found[1]) == (True, ids(before))
    assert ids(command("list", "--state", "stuck")) == ids(command("list", "--stuck"))
    assert command("check")[0] == 0
    with Host(app(), cookies=STORED["cookies"]) as client:
        assert visit(client, STORED["pages"]["question"]).title == "form"


def test_a_run_that_an_earlier_worker_is_busy_with_is_left_and_reported(command):
    run = run_of(STORED["pages"]["held"])

    async def claim(store):
        assert await store.claim(Claim(run, "wake", "a worker"), (await store.read(run, [])).version, 60)

    on_store(claim)
    status, said = command("upgrade")
    assert (status, said.startswith("Could not convert 1 run:")) == (1, True)
    assert run not in ids(command("list", "--flow", "trip"))
