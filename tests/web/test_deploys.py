"""After an everyday edit, a run that waits at any page ends as the new code would have it, and nothing is retyped."""

import importlib
import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest

from tests.support.release import ROOT, unpack_release
from tests.support.web import Page, visit

from .hosts import Host

SHOP = """
import contextlib
from pydantic import BaseModel, SecretStr
from starlette.applications import Starlette
from effectful import resumable
from effectful.web import Flows, Upload, ask, choose, commit, render

class Contact(BaseModel):
    name: str

class Item(BaseModel):
    quantity: int

class Address(BaseModel):
    street: str

class Proof(BaseModel):
    scan: Upload

class Account(BaseModel):
    login: str
    code: SecretStr

class Age(BaseModel):
    years: int

@resumable
async def checkout(shop):
    contact = await ask(Contact, title="Contact")
    items = []
    for number in (1, 2):
        items.append((await ask(Item, title=f"Item {number}")).quantity)
    price = 3 * sum(items)
    home = await ask(Address, title="Home")
    work = await ask(Address, title="Work")
    proof = await ask(Proof, title="Proof")
    speed = await choose("Slow", "Fast", title="Speed")
    await choose("Pay", title="Confirm")
    await commit()
    await choose("Close", title="Paid")
    order = [shop, contact.name, items, price, home.street, work.street, await proof.scan.read(), speed]
    return render("message.html", title="Order", text=repr(order))

flows = Flows("sqlite:///shop.db", "the secret of the edited shop", sweep_every=None)
app = Starlette(routes=[flows.route("/{shop}/checkout", checkout)], lifespan=flows.lifespan)
"""

ANSWERS = {
    "Contact": {"name": "Zoë"},
    "Item 1": {"quantity": "4"},
    "Item 2": {"quantity": "5"},
    "Home": {"street": "Low Rd"},
    "Work": {"street": "High St"},
    "Proof": {"files": {"scan": ["scan.txt", "words"]}},
    "Speed": {"choice": "Fast"},
    "Confirm": {"choice": "Pay"},
    "Paid": {"choice": "Close"},
}
NEW_ANSWERS = {"Age": {"years": "30"}, "Account": {"login": "zoe", "code": "hunter2"}}
BEFORE_THE_COMMIT = list(ANSWERS)[:-1]

STORE = """
import json, sys
from starlette.testclient import TestClient
from tests.support.web import visit
from edited_shop import app

answers, pages = json.loads(sys.argv[1]), {}
with TestClient(app) as client:
    for title in answers:
        page = visit(client, "/acme/checkout")
        while page.title != title:
            given = dict(answers[page.title])
            page = page.submit(files={name: tuple(file) for name, file in given.pop("files", {}).items()}, **given)
        pages[title] = page.url
    print(json.dumps([pages, dict(client.cookies)]))
"""

RENAMED = ("checkout(shop)", "buy(shop)"), (", checkout)", ", buy)")
HOME = '    home = await ask(Address, title="Home")\n'
VERSIONED = ("@resumable", "@resumable(version=2)")


def wrapped(source):
    head, _, rest = source.partition("checkout(shop):\n")
    body, _, tail = rest.partition("\n\n")
    indented = "".join(f"    {line}\n" for line in body.splitlines())
    return f"{head}checkout(shop):\n    async with contextlib.nullcontext():\n{indented}\n{tail}"


EDITS = {
    "a local is renamed": [("contact", "buyer")],
    "a late local is renamed": [("work", "office")],
    "the function is renamed": RENAMED,
    "the body is wrapped": [wrapped],
    "euros become cents": [VERSIONED, ("3 * sum", "300 * sum")],
    "a model is renamed": [("Address", "Place")],
    "a field becomes text": [("quantity: int", "quantity: str"), ("sum(items)", "len(''.join(items))"), VERSIONED],
    "a question is reworded": [*RENAMED, ('title="Home"', 'title="Home", text="Where you live"')],
    "a field is added": [*RENAMED, ("street: str", "street: str\n    floor: int = 0")],
    "an option is added": [*RENAMED, ('"Fast", ', '"Fast", "Drone", ')],
    "questions trade places": [VERSIONED, (HOME, ""), ("    proof = ", f"{HOME}    proof = ")],
    "a question is added": [VERSIONED, ("    items = []", '    await ask(Age, title="Age")\n    items = []')],
    "a question is removed": [('    proof = await ask(Proof, title="Proof")\n', ""), ("await proof.scan.read(), ", "")],
}


@pytest.fixture(scope="module", params=["this code", "the release"])
def stored(request, tmp_path_factory):
    """A folder with a run at each page, their addresses, and the browser's cookies."""
    folder = tmp_path_factory.mktemp("shop")
    library = str(ROOT) if request.param == "this code" else unpack_release(tmp_path_factory.mktemp("release"))
    (folder / "edited_shop.py").write_text(SHOP)
    command, env = [sys.executable, "-c", STORE, json.dumps(ANSWERS)], os.environ | {"PYTHONPATH": library}
    return folder, *json.loads(subprocess.check_output(command, cwd=folder, env=env))


@pytest.fixture
def deployed(stored, tmp_path, monkeypatch):
    shutil.copy(stored[0] / "shop.db", tmp_path)
    monkeypatch.chdir(tmp_path)

    @contextmanager
    def deployed(*edits):
        source = SHOP
        for edit in edits:
            assert callable(edit) or edit[0] in source
            source = edit(source) if callable(edit) else source.replace(*edit)
        (folder := tmp_path / str(len(os.listdir(tmp_path)))).mkdir()
        (folder / "edited_shop.py").write_text(source)
        monkeypatch.syspath_prepend(folder)
        try:
            with Host(
                importlib.import_module("edited_shop").app, cookies=stored[2], raise_server_exceptions=True
            ) as host:
                yield host
        finally:
            del sys.modules["edited_shop"]

    return deployed


def answered(page):
    given = dict((ANSWERS | NEW_ANSWERS)[page.title])
    return page.submit(files={name: tuple(file) for name, file in given.pop("files", {}).items()}, **given)


def finish(page, known=()):
    """The order. A question that is `known` is sent on as it is shown, so it must have been filled in."""
    shown = []
    while page.title != "Order":
        shown.append(page.title)
        assert len(shown) < 20, shown
        if page.status == 409 or (page.title in known and "choice" not in ANSWERS[page.title]):
            page = page.submit()
        else:
            page = answered(page)
    return page.text, shown


@pytest.mark.long
@pytest.mark.parametrize("edit", EDITS)
def test_every_run_ends_with_the_order_that_the_new_code_makes(stored, deployed, edit):
    with deployed(*EDITS[edit]) as client:
        order, _ = finish(visit(client, "/acme/checkout?_anew"))
        for number, title in enumerate(BEFORE_THE_COMMIT):
            assert finish(visit(client, stored[1][title]), BEFORE_THE_COMMIT[:number])[0] == order, title


def test_continue_passes_all_that_is_answered_and_the_answer_just_sent(stored, deployed):
    with deployed(*RENAMED) as client:
        refusal = answered(visit(client, stored[1]["Proof"]))
        speed = refusal.submit()
        assert (refusal.status, speed.title, refusal.submit().url) == (409, "Speed", speed.url)
        assert speed.back().back().inputs == {"street": "High St"}
        assert answered(visit(client, stored[1]["Confirm"])).submit().title == "Paid"


def test_it_stops_at_a_new_question_and_at_one_that_has_changed(stored, deployed):
    with deployed(*EDITS["a question is added"], ('title="Work"', 'title="Work", text="Mind the gap"')) as client:
        _, shown = finish(visit(client, stored[1]["Confirm"]), BEFORE_THE_COMMIT[:-1])
        assert shown == ["Confirm", "This page is out of date", "Age", "Work", "Confirm", "Paid"]


def test_an_answer_that_was_given_long_ago_never_leads_to_a_commit_unseen(stored, deployed):
    with deployed(VERSIONED, ('    await choose("Pay", title="Confirm")\n', "")) as client:
        assert answered(visit(client, stored[1]["Confirm"])).submit().title == "Speed"


def test_after_a_commit_there_is_no_carrying_on_and_a_rollback_revives_the_page(stored, deployed):
    with deployed(*RENAMED) as client:
        refusal = answered(visit(client, stored[1]["Paid"]))
        assert (refusal.status, refusal.forms, client.post(stored[1]["Paid"] + "?_carry_on").status_code) == (
            409,
            [],
            409,
        )
    with deployed() as client:
        assert answered(visit(client, stored[1]["Paid"])).title == "Order"


def test_a_refusal_after_a_fix_under_a_failed_step_does_not_offer_to_start_again(stored, deployed):
    with (
        deployed(("    await commit()\n", "    await commit()\n    1 / 0\n")) as client,
        pytest.raises(ZeroDivisionError),
    ):
        answered(visit(client, stored[1]["Confirm"]))
    with deployed(*RENAMED) as client:
        refusal = visit(client, stored[1]["Confirm"]).submit()
        assert (refusal.status, 'href="/acme/checkout"' in refusal.html) == (409, False)


def test_a_json_client_is_told_where_to_carry_on(stored, deployed):
    with deployed(*RENAMED) as client:
        client.headers["accept"] = "application/json"
        problem = client.post(stored[1]["Work"], json={"street": "High St"}).json()
        assert client.post(problem["resume"], json={}).json()["title"] == "Proof"


@pytest.mark.long
def test_a_password_that_is_sent_to_a_stale_page_is_asked_for_again(deployed):
    asks = ("    items = []", '    await ask(Account, title="Account")\n    items = []')
    with deployed(asks) as client:
        page = answered(visit(client, "/acme/checkout?_anew"))
    with deployed(asks, ("Account", "Login"), *RENAMED) as client:
        refusal = Page(client, client.post(page.url, data=NEW_ANSWERS["Account"]))
        again = refusal.submit()
        assert (again.inputs, "hunter2" in refusal.html + again.html) == ({"login": "zoe"}, False)


AS_JSON = {"accept": "application/json"}
BOXES = ("name: str", "name: str\n    post: bool = True")
PRICED = ("name: str", "name: str\n    tip: float = 1\n    post: bool = True\n    items: list['Item'] = []")
SHOWN = ("    items = []", "    await choose('Go on', title=repr(vars(contact)))\n    items = []")


@pytest.mark.parametrize("stale", [[], RENAMED])
def test_a_new_field_shows_its_default_and_an_unticked_box_stays_so(deployed, stale):
    with deployed(BOXES) as client:
        item = visit(client, "/acme/checkout?_anew").submit(name="Zoë", post=[])
    with deployed(BOXES, ("post: bool", "wrap: bool = True\n    ink: str = 'red'\n    post: bool"), *stale) as client:
        page = visit(client, item.url)
        contact = answered(page).submit() if stale else page.back()
        assert contact.inputs == {"name": "Zoë", "wrap": "yes", "ink": "red"}


def test_so_it_does_over_any_stored_answer(stored, deployed):
    with deployed(BOXES, *RENAMED) as client:
        assert answered(visit(client, stored[1]["Home"])).submit().inputs == {"name": "Zoë", "post": "yes"}


@pytest.mark.parametrize("renamed", [[], [("Contact(", "Buyer("), ("(Contact", "(Buyer")]])
def test_json_that_is_sent_to_a_stale_page_is_carried_on_whole_or_asked_for_again(deployed, renamed):
    with deployed(PRICED, SHOWN) as client:
        urls = [visit(client, "/acme/checkout?_anew").url for _ in range(3)]
    with deployed(PRICED, SHOWN, *RENAMED, *renamed) as client:

        def carried_on(response):
            return client.post(response.json()["resume"], json={}, headers=AS_JSON).json()

        whole = {"name": "Zoë", "tip": 1.5, "post": False, "items": [{"quantity": 2}]}
        page = carried_on(client.post(urls[0], json=whole, headers=AS_JSON))
        assert page["title"] == "{'name': 'Zoë', 'tip': 1.5, 'post': False, 'items': [Item(quantity=2)]}"
        page = carried_on(client.post(urls[1], json={"name": "Zoë", "tpi": 5}, headers=AS_JSON))
        assert (page["title"], page["values"]["name"]) == ("Contact", "Zoë")
        page = carried_on(client.post(urls[2], data={"name": "Zoë", "_add": "items"}, headers=AS_JSON))
        assert (page["title"], page["values"]["name"]) == ("Contact", "Zoë")


def test_of_pages_that_look_alike_each_keeps_its_own_answer(deployed):
    alike = ('Address, title="Home"', 'Address, title="Work"')
    with deployed(alike) as client:
        page = visit(client, "/acme/checkout?_anew").submit(name="Zoë").submit(quantity="4").submit(quantity="5")
        page = page.submit(street="Low Rd").submit(street="High St")
    with deployed(VERSIONED, (HOME, ""), ("home.street, ", "")) as client:
        order, _ = finish(visit(client, page.url))
        assert ("High St" in order, "Low Rd" in order) == (True, False)


def test_a_loop_that_is_numbered_anew_keeps_the_order_of_its_answers(deployed):
    alike = ('f"Item {number}"', '"Item 1"')
    with deployed(alike, ("(1, 2)", "range(2)")) as client:
        page = visit(client, "/acme/checkout?_anew").submit(name="Zoë").submit(quantity="7").submit(quantity="8")
    with deployed(alike, ("(1, 2)", "range(1, 3)"), VERSIONED) as client:
        assert "[7, 8]" in finish(visit(client, page.url))[0]


def test_a_new_question_is_not_filled_in_from_a_distant_one_with_the_same_options(deployed):
    asks = ("    items = []", '    await choose("Slow", "Fast", title="Music")\n    items = []')
    with deployed() as client:
        page = visit(client, "/acme/checkout?_anew")
        while page.title != "Confirm":
            page = answered(page)
    with deployed(asks, VERSIONED) as client:
        music = answered(visit(client, page.url)).submit()
        assert (music.title, music.inputs) == ("Music", {})


def test_a_deploy_in_the_middle_of_a_change_keeps_the_later_answers(deployed):
    reviewed = ("commit, render", "commit, render, review"), ('choose("Pay", title=', "review(title=")
    with deployed(*reviewed) as client:
        page = visit(client, "/acme/checkout?_anew")
        while page.title != "Confirm":
            page = answered(page)
        contact = visit(client, client.get(page.url, headers=AS_JSON).json()["answers"][0]["change"])
    with deployed(*reviewed, *RENAMED) as client:
        page = visit(client, contact.url).submit(name="Zoe").submit()
        assert (page.title, "Zoe" in page.text, "High St" in page.text) == ("Confirm", True, True)


def test_an_answer_that_is_corrected_after_carrying_on_is_not_undone_by_going_further_back(stored, deployed):
    with deployed(*RENAMED) as client:
        work = answered(visit(client, stored[1]["Proof"])).submit().back().back()
        work.submit(street="New St")
        again = work.back().submit(street="Lower Rd")
        assert (again.title, again.inputs) == ("Work", {"street": "New St"})
        assert "'Lower Rd', 'New St'" in finish(again, ["Work"])[0]
