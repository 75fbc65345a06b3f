"""Runs that were stored in format 1, and the addresses and cookie that go with them, must work for good."""

import base64
import json
import re

import pytest

from effectful._serialization.envelope import unseal
from effectful.stores import MemoryStore
from tests.support.web import visit

from .format1.site import SECRET, app_on
from .format1.write import FILE, advance, stored_runs
from .hosts import Host, path_of

STORED = json.loads(FILE.read_text())
PAGES = STORED["pages"]


@pytest.fixture
def client():
    async def restore():
        for run, records in STORED["runs"].items():
            assert await store.write(run, 0, {key: base64.b64decode(text) for key, text in records.items()}, keep=600)

    store = MemoryStore()
    with Host(app_on(store), cookies=STORED["cookies"], raise_server_exceptions=True) as client:
        client.portal.call(restore)
        yield client


@pytest.mark.parametrize("kind", PAGES)
def test_each_run_finishes(client, kind):
    page = visit(client, PAGES[kind])
    assert page.title == {"checkpoint": "Not finished yet"}.get(kind, kind)
    final = advance(page, "final")
    assert "sales fr 12 taxi" in final.text
    assert (STORED["key"] in final.text) == (kind == "checkpoint")
    assert client.cookies["claimed"] == "yes"


def test_each_run_finishes_after_converting_all_at_once(client):
    engine = client.app.routes[0].settings.engine
    assert client.portal.call(engine.upgrade) == 0
    for kind in PAGES:
        test_each_run_finishes(client, kind)


def test_back_shows_the_answers_and_the_same_answers_lead_to_the_same_page(client):
    form = visit(client, PAGES["choice"]).back()
    assert (form.inputs["amount"], "taxi.txt" in form.text) == ("12", True)
    assert path_of(form.submit()) == PAGES["choice"]
    assert "sales fr 13 taxi" in advance(form.submit(amount="13"), "final").text


def test_a_used_link_stays_used(client):
    assert path_of(visit(client, STORED["used link"])) == PAGES["final"]
    assert client.stranger().post(STORED["used link"]).status_code == 410


@pytest.mark.parametrize("stored", [lambda: STORED, stored_runs], ids=["in the file", "written now"])
def test_no_record_names_a_module_that_may_move(stored):
    plain = b"".join(
        unseal(base64.b64decode(text), SECRET, f"{run} {key}")
        for run, records in stored()["runs"].items()
        for key, text in records.items()
    )
    assert b"effectful.web:_pose" in plain
    assert set(re.findall(rb"effectful[a-z.]*\._\w+(?:\.v1)?", plain)) <= {b"effectful._serialization.v1"}
