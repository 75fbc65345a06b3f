"""What `check` foretells of steps without a request, of events' names, of prefixes and of children."""

import pytest

from effectful.web._runs import outbox
from tests.support.servers import wait_until
from tests.support.web import visit
from tests.web.hosts import Host

from .conftest import booking
from .helpers import run_of
from .test_check import named

pytestmark = pytest.mark.once

CLEAN = (0, "This code would strand 0 of 1 waiting flow.\n")

BY_HEADER = (
    ("def till():", "def till(clerk: Annotated[str, Header()] = ''):"),
    ("Depends, FastAPI", "Depends, FastAPI, Header"),
)
SHOPPING = '    await choose("Buy", title="Shop")\n    await commit()\n    ring(item)\n'


def shop(body):
    return SHOPPING, "".join(f"    {line}\n" for line in body.split("\n"))


@pytest.mark.long
@pytest.mark.parametrize(
    ("body", "why"),
    [
        ("await receive('paid')\nring(item)", "the code after its wait uses `ring`"),
        ("await sleep(600)\nring(item)", "the code after its wait uses `ring`"),
        ("with deadline(600):\n    await choose('Buy')\nring(item)", "the code after its deadline uses `ring`"),
        ("async with hold(str, ring):\n    await choose('Buy')", "the release of a hold uses `ring`"),
        ("await choose('Buy')\nring(item)", None),
        ("ring(item)\nawait receive('paid')", None),
    ],
)
def test_a_dependency_that_now_needs_a_request(office, body, why):
    office.deploy(shop(body))
    with office.open() as client:
        visit(client, "/foyer/shop")
    assert office("check")[:2] == CLEAN
    office.deploy(shop(body), *BY_HEADER)
    result = office("check")
    assert (result.status, f"why:  {why}, which is a dependency that needs a request" in result.out) == (bool(why),) * 2


@pytest.mark.parametrize("background", ["on", "off"])
def test_after_a_commit_that_matters_only_with_background_workers(office, monkeypatch, background):
    monkeypatch.setenv("BACKGROUND", background)
    office.breaks("till")
    with office.open() as client:
        visit(client, "/foyer/shop").choose("Buy")
    office.deploy(*BY_HEADER)
    result = office("check")
    assert (result.status, "the code after its commit uses `ring`" in result.out) == (background == "on",) * 2


def test_code_after_a_wait_that_begins_to_use_such_a_dependency_does_get_stuck(office, caplog):
    office.deploy(shop("await receive('paid')"), *BY_HEADER)
    with office.open() as client:
        run = run_of(visit(client, "/foyer/shop").url)
    office.deploy(shop("await receive('paid')\nring(item)"), *BY_HEADER)
    result = office("check")
    assert (result.status, named(result.out, "1 flow in")) == (1, {run})
    with office.open() as client:
        client.portal.call(client.office.flows.send, "paid")
        wait_until(lambda: "is stuck" in caplog.text, "the failure")


WAIT = 'await receive(f"paid:{guest}", title="Paying")'
HELPERS = """
PREFIX = "paid"


def event_of(who):
    return "paid:" + who


@resumable
async def payment(name):
    await receive(name)
"""


@pytest.mark.long
@pytest.mark.parametrize(
    ("wait", "edit", "is_renamed"),
    [
        (WAIT, ('"paid:', '"settled:'), True),
        (WAIT, ("paid:{guest}", "paid:{guest}:v2"), True),
        (WAIT, ("paid:{guest}", "paid:v2:{guest}"), True),
        (WAIT + "; print(key)", ("paid:{guest}", "paid:{key}"), True),
        ('await receive("paid:%s" % guest)', ("paid:%s", "settled:%s"), True),
        ('await receive("paid:{}".format(guest))', ("paid:{}", "settled:{}"), True),
        ('await receive(":".join(["paid", guest]))', ("", ""), False),
        (WAIT, ('"Paying"', '"Waiting"'), False),
        ('await receive(f"{PREFIX}:{guest}")', ('= "paid"', '= "settled"'), True),
        ("await receive(event_of(guest))", ('"paid:" +', '"settled:" +'), True),
        ('await payment(f"paid:{guest}")', ('f"paid:', 'f"settled:'), True),
        ('name = f"paid:{guest}"; await receive(name); print(name)', ('f"paid:', 'f"settled:'), True),
        ('n = 1; name = f"paid:{n}"; n += 1; await receive(name); print(n)', ("n += 1", "n += 2"), False),
        ('await receive_any([f"paid:{guest}", "closed"])', ('f"paid:', 'f"settled:'), True),
        ('await receive_any([f"paid:{guest}", "closed"])', ('"closed"', '"closed", "moved"'), False),
    ],
)
def test_a_renamed_event_is_a_warning(office, wait, edit, is_renamed):
    before = (
        (WAIT, wait),
        ("receive, sleep", "receive, receive_any, sleep"),
        ("class Payment:", HELPERS + "\n\nclass Payment:"),
    )
    office.deploy(*before)
    with office.open() as client:
        run = run_of(booking(client, "zenobia").url)
    assert office("check")[:2] == CLEAN
    office.deploy(*before, edit)
    result = office("check")
    assert (result.status, named(result.out, "has been renamed")) == (0, {run} if is_renamed else set())
    if is_renamed:
        assert ("  was:  'paid:…'\n" in result.out, "zenobia" in result.out) == (True, False)
        assert office("check", "--strict").status == 1


MOUNTED = ('FastAPI(routes=[flows.route("/{guest}/book", book)], lifespan=lifespan)', "FastAPI(lifespan=lifespan)")
MOUNT = """
from starlette.middleware.gzip import GZipMiddleware
from starlette.routing import Router

app.mount("%s", GZipMiddleware(Router([flows.route("/{guest}/book", book)])))
"""


def test_a_changed_router_prefix_strands_the_runs_under_it(office):
    with office.open() as client:
        url = visit(client, "/foyer/shop").url
    office.deploy(append="app.include_router(router, prefix='/lobby')")
    assert office("check")[:2] == CLEAN
    office.deploy(('prefix="/foyer"', 'prefix="/lobby"'))
    result = office("check")
    assert (result.status, "why:  its route has moved to /lobby/shop, so" in result.out) == (1, True)
    with office.open() as client:
        assert visit(client, url).status == 404
    assert office("cancel", run_of(url)).status == 0


@pytest.mark.parametrize(("prefix", "status"), [("/west", 0), ("/{wing}", 0), ("/east", 1), ("", 1), ("/west/end", 1)])
def test_so_does_a_changed_mount(office, prefix, status):
    office.deploy(MOUNTED, append=MOUNT % "/west")
    with office.open() as client:
        url = visit(client, "/west/a%20b/book").url
    office.deploy(MOUNTED, append=MOUNT % prefix)
    assert office("check").status == status
    with office.open() as client:
        assert visit(client, url).status == (404 if status else 200)


def test_and_a_router_with_a_plain_route(office):
    included = "app.include_router(APIRouter(routes=[flows.route('/{guest}/book', book)]), prefix='%s')"
    office.deploy(MOUNTED, append=included % "/west")
    with office.open() as client:
        assert visit(client, "/west/ann/book").title == "Welcome"
    assert office("check")[:2] == CLEAN
    office.deploy(MOUNTED, append=included % "/east")
    assert "its route has moved to /east/{guest}/book" in office("check").out


def test_a_root_path_is_no_prefix(office):
    with office.open() as client:
        proxied = Host(client.app, root_path="/proxy")
        proxied.portal = client.portal
        assert "/proxy/foyer/shop/-/" in visit(proxied, "/proxy/foyer/shop").url
    assert office("check")[:2] == CLEAN


FAMILY = """
from effectful.web import spawn


@resumable
async def usher(seat):
    return Payment()


@resumable
async def show():
    child = await spawn(usher, {"seat": Seat("B2")})
    await choose("Go on")
    await receive(child)


app.routes.append(flows.route("/show", show))
"""


@pytest.mark.long
@pytest.mark.parametrize("born", [True, False])
@pytest.mark.parametrize("routed", [True, False])
def test_a_child_that_has_not_started_is_judged(office, monkeypatch, born, routed):
    family = FAMILY + "app.routes.append(flows.route('/usher', usher, methods=[]))\n" * routed
    office.deploy(append=family)
    with office.open() as client, monkeypatch.context() as patch:
        worker = client.office.flows._engine.worker
        client.portal.call(worker.aclose)
        worker.start = lambda delay=0: None
        if not born:

            async def put_off(run, message):
                return False

            patch.setitem(outbox._DELIVERIES, "spawn", put_off)
        visit(client, "/show")
    assert office("check").status == 0
    for edit, new, why in [
        (("class Seat", "class Chair"), family, "Seat"),
        (("", ""), family.replace("usher(seat)", "usher(row)"), "no longer fit"),
        (("", ""), FAMILY.replace("usher", "guide"), "its route is gone" if routed else "usher"),
    ]:
        office.deploy(edit, append=new)
        result = office("check")
        assert (result.status, why in result.out.partition("cannot start: ")[2]) == (1, True)


def test_so_is_a_result_that_its_parent_has_yet_to_receive(office):
    office.deploy(append=FAMILY)
    with office.open() as client:
        parent = run_of(visit(client, "/show").url)
        wait_until(lambda: client.portal.call(lambda: client.office.flows.runs(state="finished")), "the child")
    assert office("check")[:2] == CLEAN
    office.deploy(("class Payment", "class Receipt"), append=FAMILY)
    result = office("check")
    assert (result.status, named(result.out, "1 flow in")) == (1, {parent})
    assert "why:  the result of a child cannot be loaded" in result.out
