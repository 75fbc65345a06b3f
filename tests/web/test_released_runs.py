"""Runs that the first release has just stored, in each durable store, finish in this code."""

import json
import os
import subprocess
import sys

import pytest

from effectful._cli import main
from tests.support.release import unpack_release
from tests.support.web import visit

from .format1.site import app_on
from .format1.write import advance
from .hosts import Host

STORE = """
import json, sys
import effectful.web._ledger  # which only the release has
from tests.support.web import visit
from tests.web.format1.site import app_on
from tests.web.format1.write import advance
from tests.web.hosts import Host

with Host(app_on(sys.argv[1])) as client:
    def run_at(title):
        refused = visit(client, "/sales/expenses").submit(files={"receipt": ("taxi.txt", b"taxi" * 200_000)}, amount="")
        return advance(refused, title)

    pages = {title: run_at(title).url for title in ("form", "choice", "custom", "return", "link")}
    pages["question"] = visit(client, "/sales/expenses").url
    failed = run_at("link")
    pages["checkpoint"], keys = failed.url, {"checkpoint": client.post(failed.forms[0], headers={"fail": "yes"}).text}
    pages["final"] = run_at("final").url
    print(json.dumps([pages, keys, dict(client.cookies)]))
"""
TITLES = {"question": "form", "checkpoint": "Not finished yet"}


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return unpack_release(tmp_path_factory.mktemp("release"))


def test_a_run_at_each_kind_of_page_is_checked_and_finishes(store_url, release, monkeypatch, capsys):
    command, env = [sys.executable, "-c", STORE, store_url], os.environ | {"PYTHONPATH": release}
    pages, keys, cookies = json.loads(subprocess.check_output(command, cwd=release, env=env))

    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setitem(globals(), "app", app_on(store_url))
    assert main(["check", f"{__name__}:app", "--back", "--strict"]) == 0
    assert capsys.readouterr().out == "This code would strand 0 of 7 waiting flows.\n"

    with Host(app_on(store_url), cookies=cookies, raise_server_exceptions=True) as client:
        for kind, url in pages.items():
            page = visit(client, url)
            assert page.title == TITLES.get(kind, kind)
            if kind == "question":
                page = page.submit(files={"receipt": ("taxi.txt", b"taxi" * 200_000)}, amount="12")
            *words, key = advance(page, "final").text.removeprefix("final").split()
            assert (words == ["sales", "fr", "12", "taxi" * 200_000], key) == (True, keys.get(kind, key)), kind
