"""A loop's answers keep their owners across a deploy, also in runs that a release stored."""

import importlib
import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest

from tests.support.release import ROOT
from tests.support.servers import need
from tests.support.web import visit
from tests.web.hosts import Host

SECOND_RELEASE = "b176056"

DINNER = """
from dataclasses import dataclass
from starlette.applications import Starlette
from effectful import resumable
from effectful.web import Flows, ask, render, review

@dataclass
class Guests:
    names: str

@dataclass
class Allergy:
    allergy: str

@resumable
async def dinner(way, title):
    names = (await ask(Guests)).names.split()
    found = {}
    if way == "for":
        for name in names:
            found[name] = (await ask(Allergy, title=title.replace("NAME", name))).allergy
    else:
        while len(found) < len(names):
            name = names[len(found)]
            found[name] = (await ask(Allergy, title=title.replace("NAME", name))).allergy
    await review()
    return render("message.html", title=" ".join(f"{name}:{found[name]}" for name in sorted(found)))

flows = Flows("sqlite:///dinner.db", "the secret of the stored dinner", sweep_every=None)
app = Starlette(routes=[flows.route("/{way}/{title}", dinner)], lifespan=flows.lifespan)
"""

STORE = """
import json, sys
from starlette.testclient import TestClient
from tests.support.web import visit
from stored_dinner import app

with TestClient(app) as client:
    pages = {}
    for path in sys.argv[1:]:
        first = visit(client, path)
        pages[path] = first.url, first.submit(names="Bob Ann").submit(allergy="none").submit(allergy="nuts").url
    print(json.dumps([pages, dict(client.cookies)]))
"""

PATHS = [f"/{way}/{title}" for way in ("for", "while") for title in ("NAME", "Allergies")]
VERSIONED = ("@resumable", "@resumable(version=2)")
SORTED = ("(await ask(Guests)).names.split()", "sorted((await ask(Guests)).names.split())")


@pytest.fixture(scope="module", params=["this code", "the release"])
def stored(request, tmp_path_factory):
    folder, library = tmp_path_factory.mktemp("dinner"), ROOT
    if request.param == "the release":
        command = ["git", "archive", SECOND_RELEASE, "effectful", "tests"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True)
        need(archive.returncode == 0, f"this copy has no history with {SECOND_RELEASE} in it")
        library = tmp_path_factory.mktemp("release")
        subprocess.run(["tar", "-x", "-C", library], input=archive.stdout, check=True)
    (folder / "stored_dinner.py").write_text(DINNER)
    command, env = [sys.executable, "-c", STORE, *PATHS], os.environ | {"PYTHONPATH": str(library)}
    return folder, *json.loads(subprocess.check_output(command, cwd=folder, env=env)), request.param


@pytest.fixture
def deployed(stored, tmp_path, monkeypatch):
    shutil.copy(stored[0] / "dinner.db", tmp_path)
    monkeypatch.chdir(tmp_path)

    @contextmanager
    def deployed(*edits):
        source = DINNER
        for edit in edits:
            source = source.replace(*edit)
        (folder := tmp_path / str(len(os.listdir(tmp_path)))).mkdir()
        (folder / "stored_dinner.py").write_text(source)
        monkeypatch.syspath_prepend(folder)
        try:
            app = importlib.import_module("stored_dinner").app
            with Host(app, cookies=stored[2], raise_server_exceptions=True) as host:
                yield host
        finally:
            del sys.modules["stored_dinner"]

    return deployed


def change(page, number):
    return page.submit(_change=re.findall(r'name="_change" value="(.*?)"', page.html)[number])


@pytest.mark.parametrize("path", PATHS)
def test_change_gives_each_guest_their_own(stored, deployed, path):
    with deployed() as client:
        listed = visit(client, stored[1][path][1])
        assert change(listed, 0).submit(names="Ann").submit().title == "Ann:nuts"
        newcomer = change(listed, 0).submit(names="Cy Ann Bob")
        assert newcomer.inputs == {}
        assert newcomer.submit(allergy="fish").submit().title == "Ann:nuts Bob:none Cy:fish"
        assert change(listed, 1).submit(allergy="milk").submit().title == "Ann:nuts Bob:milk"


@pytest.mark.parametrize("path", PATHS)
def test_so_does_another_branch(stored, deployed, path):
    with deployed() as client:
        page, filled = visit(client, stored[1][path][0]).submit(names="Ann Cy Bob"), []
        for _ in range(3):
            filled.append(page.inputs.get("allergy"))
            page = page.submit(allergy="new")
        assert filled == ["nuts", None, "none"]


@pytest.mark.parametrize("path", PATHS)
def test_a_deploy_that_reorders_the_loop_swaps_nothing(stored, deployed, path):
    with deployed(VERSIONED, SORTED) as client:
        page = visit(client, stored[1][path][1]).submit().submit()
        if stored[3] == "the release" and "NAME" not in path:  # nothing that can still be read says whose they were
            assert page.title == "Allergies"
        else:
            assert page.submit().title == "Ann:nuts Bob:none"


@pytest.mark.parametrize("path", [path for path in PATHS if "NAME" in path])
def test_a_page_that_has_gained_a_field_is_filled_in_for_its_own_guest(stored, deployed, path):
    with deployed(VERSIONED, SORTED, ("allergy: str", "allergy: str\n    note: str = ''")) as client:
        ann = visit(client, stored[1][path][1]).submit().submit()
        assert (ann.title, ann.inputs["allergy"], ann.submit().inputs["allergy"]) == ("Ann", "nuts", "none")


LISTS = (
    ("render, review", "item_list, render, review, task_list"),
    ('"/{way}/{title}", dinner', '"/lists", lists'),
    (
        "flows = ",
        """@resumable
async def guest():
    name = (await ask(Guests, title="Name")).names
    return f"{name}:{(await ask(Allergy)).allergy}"

@resumable
async def guests():
    return await item_list(guest, label=str, title="Guests")

@resumable
async def lists():
    parts = await task_list({"Guests": guests, "Host": guest}, title="Tasks")
    await review()
    return render("message.html", title=" ".join([*parts["Guests"], parts["Host"]]))

flows = """,
    ),
)


@pytest.mark.parametrize("stored", ["this code"], indirect=True)
@pytest.mark.parametrize("stop", ["Allergy", "Guests", "Tasks", "Check your answers"])
def test_lists_carry_on_in_new_code_from_any_page(stored, deployed, stop):
    def task(page, number):
        return page.choose(re.findall(r'name="choice" value="(.*?)"', page.html)[number])

    steps = [
        lambda page: page.submit(allergy="fish"),
        *[lambda page: page.submit()] * 3,
    ]
    with deployed(*LISTS) as client:
        page = task(visit(client, "/lists"), 1).submit(names="Zoe").submit(allergy="none")
        page = task(page, 0).choose("add").submit(names="Ann").submit(allergy="nuts").choose("add").submit(names="Bob")
        while page.title != stop:
            page = steps.pop(0)(page)
    with deployed(*LISTS, VERSIONED, ("{name}:", "{name} has ")) as client:
        refusal = steps.pop(0)(visit(client, page.url))
        page = refusal.submit()
        while page.forms:
            assert page.title in ("Guests", "Tasks", "Check your answers")
            page = page.submit()
        assert (refusal.status, page.title) == (409, "Ann has nuts Bob has fish Zoe has none")
