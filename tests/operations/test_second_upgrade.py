"""A worker of release 0.2 and one of this code, on one store, both with `background` and both sweeping."""

import asyncio
import itertools
import json
import shutil
from contextlib import aclosing
from pathlib import Path

import pytest

from effectful.stores import open_store
from effectful.web import Flows
from tests.support.release import unpack_release
from tests.support.servers import wait_until
from tests.support.web import Site, browser, visit

from .helpers import SECRET, runs
from .test_upgrade import on

pytestmark = [pytest.mark.once, pytest.mark.long]

UNAVAILABLE = object()
YEAR = 365 * 86_400


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return unpack_release(tmp_path_factory.mktemp("release"), "0.2")


class Ferry:
    def __init__(self, folder, release, **settings):
        self.folder, self.store, self.secrets = folder, settings["store"], settings["secrets"]
        shutil.copy(Path(__file__).with_name("ferry.py"), folder)
        env, options = {"FERRY": json.dumps(settings)}, ["--no-access-log"]
        self.old = Site("ferry:app", folder, env=env | {"PYTHONPATH": release}, options=options)
        self.new = Site("ferry:app", folder, env=env, options=options)
        self.client = browser(self.old.url)

    def call(self, worker, method, *arguments, **options):
        response = self.client.post(f"{worker.url}/call/{method}", json=[arguments, options])
        assert response.status_code in (200, 503), worker.log.read_text()
        return UNAVAILABLE if response.status_code == 503 else response.json()

    def start(self, worker, flow, name, *, user=None, key=None, **arguments):
        return self.call(worker, "start", flow, {"name": name, **arguments}, user=user, key=key)

    def ledger(self, what):
        lines = path.read_text().splitlines() if (path := self.folder / "ledger").exists() else []
        return sorted(line.removeprefix(f"{what} ") for line in lines if line.startswith(what))

    def expect(self, what, lines):
        wait_until(lambda: set(lines) <= set(self.ledger(what)), f"{what} {lines}")
        assert self.ledger(what) == sorted(lines)

    def entries(self):
        async def scan():
            async with aclosing(open_store(self.store)) as store:
                return await runs(store)

        return asyncio.run(scan())

    def alarms_and_lists(self):
        """The entries of the adapter look like alarms, so that release 0.2 leaves them alone."""
        return {each for each in self.entries() if each.startswith(("~a", "~u")) and not each.startswith("~a0.!")}


@pytest.fixture
def ferry(request, store_url, release, tmp_path):
    own, secrets = request.param == "adapter", ["an older secret, not yet dropped"] * (request.param == "two secrets")
    ferry = Ferry(tmp_path, release, store=store_url, own=own, secrets=[*secrets, SECRET])
    with ferry.client, ferry.old:
        yield ferry


@pytest.mark.parametrize(
    ("store_url", "ferry"),
    [("sqlite", "two secrets"), ("postgres", ""), ("redis", ""), ("sqlite", "adapter")],
    indirect=True,
)
def test_nothing_is_lost_in_an_upgrade_or_a_rollback(ferry):
    old, new, call, start = ferry.old, ferry.new, ferry.call, ferry.start

    # What is there before the first new worker.
    stuck = start(old, "sail", "stuck", user="ann")
    keyed = start(old, "nap", "keyed", user="ann", key="once", seconds=YEAR)
    idle = start(old, "listen", "idle", user="ann", event="at last")
    erased = {start(old, "nap", "erased", user="bob", seconds=seconds) for seconds in (0, YEAR)}
    erased.add(start(old, "cross", "erased", user="bob"))
    assert (call(old, "send", "early", "bird"), call(old, "send", "cast off")) == (True, True)
    ferry.expect("woke", ["erased"])
    wait_until(lambda: "is stuck" in old.log.read_text(), "the last attempt")

    with new:
        wait_until(lambda: "effectful upgrade" in new.log.read_text(), "the warning")
        assert set(call(new, "runs", "ann")) == {stuck, keyed, idle}
        assert call(new, "runs", "ann", state="stuck") == [stuck]
        assert start(new, "nap", "keyed", user="ann", key="once", seconds=YEAR) == keyed
        ours = start(new, "listen", "ours", key="ours", event="never")
        assert start(old, "listen", "ours", key="ours", event="nor this") is UNAVAILABLE
        assert start(new, "listen", "ours", key="ours", event="never") == ours
        assert call(new, "erase", user="bob") == len(erased)
        assert (erased & ferry.entries(), call(new, "runs", "bob")) == (set(), [])
        sold = ["erased", *_sell_in_every_order(ferry)]
        ferry.expect("release", sold)
        heard = _send_in_every_order(ferry)
        for name, worker in ("old", old), ("new", new):
            start(worker, "nap", name, seconds=0.3)
        ferry.expect("woke", ["erased", "old", "new"])

        newer = start(new, "listen", "newer", event="bell")
        start(new, "nap", "newer", seconds=1)
        new.kill()

        # A rollback: the old worker serves its own runs, and refuses what it would get wrong.
        start(old, "listen", "own", event="horn")
        start(old, "nap", "own", seconds=1.5)
        assert (call(old, "send", "horn", "toots"), call(old, "send", "bell", "rings")) == (True, UNAVAILABLE)
        assert call(old, "cancel", newer) is UNAVAILABLE
        wait_until(lambda: "own" in ferry.ledger("woke") and "own toots" in ferry.ledger("heard"), "its own runs")
        start(old, "listen", "left", event="last orders")
        old.kill()

        new.start()
        assert call(new, "send", "bell", "rings")
        ferry.expect("woke", ["erased", "old", "new", "own", "newer"])
        wait_until(lambda: call(new, "upgrade") == 0, "the dead worker's claims to lapse")
        wait_until(lambda: not ferry.alarms_and_lists(), "the last alarms and lists to be swept")
        assert set(call(new, "runs", "ann")) == {stuck, keyed, idle}
        assert (call(new, "runs", state="stuck"), call(new, "runs", flow="nap")) == ([stuck], [keyed])
        assert start(new, "nap", "keyed", user="ann", key="once", seconds=YEAR) == keyed
        (ferry.folder / "calm").touch()
        assert (call(new, "retry", stuck), ferry.ledger("sailed")) == (True, ["stuck"])
        assert (call(new, "send", "at last", "ahoy"), call(new, "send", "last orders", "please")) == (True, True)
        ferry.expect("heard", [*heard, "own toots", "newer rings", "idle ahoy", "left please"])
    assert "Traceback" not in new.log.read_text()
    assert old.log.read_text().count("Traceback") == old.log.read_text().count("ConnectionError: a storm")


def _sell_in_every_order(ferry):
    """Three requests and a webhook. A 503 is sent again, to the other worker."""
    old, new, sold = ferry.old, ferry.new, []
    for number, (first, second, third, sender) in enumerate(itertools.product((old, new), repeat=4)):
        page, converted = visit(ferry.client, f"{first.url}/cross/{number}?_anew"), first is new
        for worker, choice in (second, "upper"), (third, "Pay"):
            answer = on(worker, page, choice=choice)
            assert answer.status == 503 if converted and worker is old else answer.status in (200, 503)
            assert answer.status == 200 or worker is old
            page = on(new, page, choice=choice) if answer.status == 503 else answer
            converted |= worker is new
        assert page.title == "waiting"
        if ferry.call(sender, "send", f"paid:{number}", "12") is UNAVAILABLE:
            assert sender is old
            assert ferry.call(new, "send", f"paid:{number}", "12")
        sold.append(page)
    for page in sold:
        wait_until(lambda page=page: on(new, page).title == "ticket upper 12", "the ticket")
    return [str(number) for number in range(len(sold))]


def _send_in_every_order(ferry):
    """Two runs wait for one name, and a third comes after the event. What the old worker refuses goes to the new."""
    old, new, heard = ferry.old, ferry.new, ["late bird"]

    def either(worker, action):
        result = action(worker)
        return action(new) if result is UNAVAILABLE and worker is old else result

    ferry.start(new, "listen", "late", event="early")
    assert ferry.call(new, "send", "early", "worm") is False
    for number, (first, second, sender, third) in enumerate(itertools.product((old, new), repeat=4)):

        def listen(name, number=number):
            heard.append(f"{name}{number} value")
            return lambda worker: ferry.start(worker, "listen", f"{name}{number}", event=f"event {number}")

        either(first, listen("a"))
        either(second, listen("b"))
        assert either(sender, lambda worker, number=number: ferry.call(worker, "send", f"event {number}", "value"))
        either(third, listen("c"))
    ferry.expect("heard", heard)
    return heard


@pytest.mark.parametrize(("store_url", "ferry"), [("sqlite", "")], indirect=True)
def test_a_script_without_background_wakes_the_runs_of_the_release(ferry):
    async def send():
        async with (flows := Flows(ferry.store, ferry.secrets, sweep_every=None)).lifespan():
            assert await flows.send("bell", "rings")

    for name in "ab":
        ferry.start(ferry.old, "listen", name, event="bell")
    ferry.old.kill()
    asyncio.run(send())
    with ferry.new:
        ferry.expect("heard", ["a rings", "b rings"])


@pytest.mark.parametrize(("store_url", "ferry"), [("sqlite", "")], indirect=True)
@pytest.mark.parametrize("dies", [False, True], ids=["it lives", "it dies"])
def test_a_step_of_the_old_worker_runs_again_only_if_that_dies(ferry, dies):
    old, new = ferry.old, ferry.new
    ferry.start(old, "dawdle", "slow")
    assert ferry.call(old, "send", "gong", "booms")
    ferry.expect("heard", ["slow booms"])
    with new:
        ferry.start(new, "listen", "quick", event="gong")  # which converts the event
        if dies:
            old.kill()
        (ferry.folder / "calm").touch()
        assert ferry.call(new if dies else old, "send", "whistle", "blows")
        ferry.expect("heard", ["slow booms"] * (1 + dies) + ["quick booms", "slow blows"])
