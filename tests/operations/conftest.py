"""The box office, served and operated in this process, to save time."""

import importlib
import linecache
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pytest

from effectful._cli import _describing, main
from effectful.stores import SQLiteStore
from tests.support.web import visit
from tests.web.hosts import Host

SOURCE = Path(__file__).with_name("box_office.py").read_text()
ANSWERS = {"Welcome": "Yes", "Where": "Aisle", "Confirm": "Pay"}


class Result(NamedTuple):
    status: int
    out: str
    err: str


class Office:
    def __init__(self, folder, capsys, monkeypatch):
        self.folder, self._capsys, self._monkeypatch = folder, capsys, monkeypatch
        self.cookies = {}
        self.store = SQLiteStore(folder / "office.sqlite3")
        self.deploy()

    def deploy(self, *edits, append=""):
        source = SOURCE
        for old, new in edits:
            assert old in source, old
            source = source.replace(old, new)
        (self.folder / "office.py").write_text(source + append)

    @contextmanager
    def _anew(self):
        """As far as the app can tell, a process of its own."""
        importlib.invalidate_caches()
        linecache.clearcache()
        _describing._literals.cache_clear()
        try:
            yield
        finally:
            sys.modules.pop("office", None)

    @contextmanager
    def open(self):
        """A browser, with the module as `client.office`."""
        with self._anew(), Host((module := importlib.import_module("office")).app, cookies=self.cookies) as client:
            client.office = module
            yield client
            self.cookies = client.cookies

    def __call__(self, command, *arguments, app="office:app"):
        self._capsys.readouterr()
        with self._anew():
            result = Result(main([command, app, *arguments]), *self._capsys.readouterr())
        assert all(line.isprintable() for line in (result.out + result.err).split("\n"))
        return result

    def breaks(self, what, message="it is down"):
        (self.folder / what).write_text(message)

    def mends(self, what):
        (self.folder / what).unlink()

    def ledger(self, what=""):
        path = self.folder / "ledger"
        return [line for line in path.read_text().splitlines() if line.startswith(what)] if path.exists() else []

    def later(self, seconds):
        now = time.time
        self._monkeypatch.setattr(time, "time", lambda: now() + seconds)


def booking(client, guest, until=None):
    """The page with that title, or else the one that paying leads to."""
    page = visit(client, f"/{guest}/book?_anew")
    while page.title != until and page.title in ANSWERS:
        page = page.choose(ANSWERS[page.title])
    return page


@pytest.fixture
def office(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    return Office(tmp_path, capsys, monkeypatch)
