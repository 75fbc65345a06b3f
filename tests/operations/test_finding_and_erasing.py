"""The filters of `list`, and `history` and `erase`."""

import re
from functools import partial

import pytest

from effectful import _cli
from effectful.stores import SQLiteStore
from effectful.web._runs import STATES
from tests.support.web import visit

from .conftest import booking
from .helpers import run_of
from .test_stuck import failed_in_background, rows, stored

SIGNED_IN = (
    "    sweep_every=None,\n",
    "    sweep_every=None,\n    user=lambda request: request.path_params.get('guest'),\n",
)


def test_the_command_knows_the_engines_states():
    assert _cli._STATES == STATES


@pytest.mark.long
def test_list_has_the_filters_of_flows_runs_and_they_do_not_scan(office, caplog, monkeypatch):
    office.deploy(SIGNED_IN)
    stuck = failed_in_background(office, caplog, "serve")
    with office.open() as client:
        new, bobs = run_of(booking(client, "ann", "Welcome").url), run_of(booking(client, "bob").url)
        shopping = run_of(visit(client, "/foyer/shop").url)
        start = partial(client.office.flows.start, client.office.remind, {"seconds": 0}, user="ann", key="order:7")
        done = client.portal.call(start).id
    monkeypatch.setattr(SQLiteStore, "scan", None)

    def found(*options):
        return list(rows(office, *options))

    assert found("--user", "ann") == [new, stuck]
    assert found("--user", "ann", "--all") == [done, new, stuck]
    assert found("--user", "ann", "--stuck") == found("--state", "stuck") == [stuck]
    assert found("--key", "order:7") == found("--state", "finished") == found("--flow", "remind", "--all") == [done]
    assert found("--flow", "shop") == found("--flow", "/shop") == [shopping]
    assert found("--flow", "book", "--state", "waiting") == [bobs, new]
    assert [office("list", "--state", each).status for each in ("stuck", "waiting")] == [1, 0]
    nothing = office("list", "--user", "eve")
    assert (nothing.status, nothing.out, "effectful upgrade" in nothing.err) == (0, "", True)
    office.later(100)
    assert found("--state", "overdue") == []


def test_history_has_no_message_without_values(office, caplog):
    run = failed_in_background(office, caplog, "serve")
    result = office("history", run)
    lines = [line.split() for line in result.out.splitlines()]
    assert [line[1] for line in lines] == ["page", "page", "page", "commit", "wait", "failure"]
    assert (result.status, lines[-1][2].startswith("office:book:"), lines[-1][3:]) == (0, True, ["ConnectionError"])
    assert r"card of Eve\x1b[2J" in office("history", run, "--values").out
    assert office("history", "x" * 22).status == 4


@pytest.mark.long
def test_erase_asks_for_the_key_of_every_run_that_may_have_been_paid(office):
    office.deploy(SIGNED_IN)
    with office.open() as client:
        first, second, new = (run_of(booking(client, "ann", until).url) for until in (None, None, "Confirm"))
        bobs = run_of(booking(client, "bob", "Where").url)
    before, refusal = stored(office), office("erase", "--user", "ann")
    keys = re.findall(r"erase it with --key (\S+)", refusal.err)
    assert (refusal.status, len(keys), first in refusal.err, second in refusal.err) == (1, 2, True, True)
    assert office("erase", "--user", "ann", "--key", keys[0], "--force").status == office("erase", first).status == 1
    assert (stored(office), office.ledger("release")) == (before, [])
    assert office("erase", new)[:2] == (0, "Erased 1 run.\n")
    assert office("erase", "--user", "ann", "--key", keys[0], "--key", keys[1])[:2] == (0, "Erased 2 runs.\n")
    assert (stored(office), len(office.ledger("release")), len(office.ledger("leave"))) == ({bobs}, 3, 3)
    assert office("erase", "--user", "ann")[:2] == (0, "Erased 0 runs.\n")


@pytest.mark.long
@pytest.mark.parametrize("whom", ["run", "user"])
@pytest.mark.parametrize("trouble", ["stale", "release"])
def test_erase_keeps_what_cannot_be_unwound_or_released_unless_forced(office, whom, trouble):
    office.deploy(SIGNED_IN)
    with office.open() as client:
        run = run_of(booking(client, "ann", "Confirm").url)
    if trouble == "stale":
        office.deploy(SIGNED_IN, ("@resumable\nasync def book", "@resumable(version=2)\nasync def book"))
    else:
        office.breaks("release")
    named = [run] if whom == "run" else ["--user", "ann"]
    refusal = office("erase", *named)
    assert (refusal.status, "--force" in refusal.err, stored(office)) == (1, True, {run})
    assert (office("erase", *named, "--force")[:2], stored(office)) == ((0, "Erased 1 run.\n"), set())


@pytest.mark.parametrize("arguments", [[], ["x" * 22, "--user", "ann"]])
def test_erase_takes_a_run_or_a_user(office, arguments):
    with pytest.raises(SystemExit, match="2"):
        office("erase", *arguments)
