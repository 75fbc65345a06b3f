"""A worker of the first release and one of this code, on one store, both sweeping."""

import itertools

import pytest

from tests.support.release import unpack_release
from tests.support.servers import wait_until
from tests.support.web import Page, browser, visit

from .helpers import SECRET, Theatre, run_of, runs

pytestmark = [pytest.mark.once, pytest.mark.long]

BACKGROUND = "    limits=Limits", "    background=True,\n    limits=Limits"
WAITING = """
from effectful.web import receive, sleep

@resumable
async def interval():
    await sleep(2)
    office.note(f"bell {await receive('bell')}")

async def ring(request):
    await flows.send("bell", "rings")
    await flows.start(interval, user="usher")
    return HTMLResponse("")

app.router.routes.append(Route("/ring", ring))
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return unpack_release(tmp_path_factory.mktemp("release"))


class Upgrade:
    def __init__(self, folder, store, release):
        self.theatres = [Theatre(folder / name, store=store, secret=SECRET, sweep_every=0.1) for name in ("old", "new")]
        self.theatres[1].deploy(BACKGROUND, append=WAITING)
        self.old, self.new = (theatre.site() for theatre in self.theatres)
        self.old.env["PYTHONPATH"] = release
        self.on_store = self.theatres[0].on_store

    def ledger(self, event):
        return sorted(line for theatre in self.theatres for line in theatre.ledger(event))

    def expire(self, *pages):
        async def expire(store):
            for run in (run_of(page.url) for page in pages):
                assert await store.write(run, (await store.read(run, [])).version, {}, keep=0)

        self.on_store(expire)

    def wait_for_old_sweeps(self):
        """Until it has twice come across an expired run of the new worker's."""

        def count():
            return self.old.log.read_text().count("sweeping is put off")

        before = count()
        wait_until(lambda: count() >= before + 2, "the old worker's sweeps")


def on(worker, page, **fields):
    """Answer the page, or else fetch it. Cookies ignore the port, so to the browser both workers are one site."""
    url = worker.url + page.response.url.path
    return Page(page.client, page.client.post(url, data=fields) if fields else page.client.get(url))


def seated(client, worker, name):
    return on(worker, visit(client, f"{worker.url}/book"), name=name)


def test_nothing_is_lost_or_misread_in_an_upgrade_or_a_rollback(store_url, release, tmp_path):
    both = Upgrade(tmp_path, store_url, release)
    with both.old as old, both.new as new, browser(old.url) as client:
        # Four requests of a purchase, in every order of workers. A 503 is sent again, to the other worker.
        sold = []
        for number, (first, *others) in enumerate(itertools.product((old, new), repeat=4)):
            page, upgraded = visit(client, f"{first.url}/book"), first is new
            for worker, fields in zip(others, [{"name": number}, {"choice": "Move"}, {"choice": "Buy"}], strict=True):
                assert on(new, page).title == page.title  # looking upgrades nothing
                answer = on(worker, page, **fields)
                assert (answer.status == 503) == (upgraded and worker is old)
                page = on(new, page, **fields) if answer.status == 503 else answer
                upgraded |= worker is new
            assert (page.title, on(old, page).status) == ("Tiket for balcony", 503 if upgraded else 200)
            sold.append(f"release {number} balcony")
        assert both.ledger("release") == sorted(sold)

        # Whichever worker wrote it, a run that expires is unwound once, from its newest page.
        left = [seated(client, old, "old"), seated(client, new, "new")]
        left.append(on(new, seated(client, old, "upgraded"), choice="Move"))
        both.expire(*left)
        wait_until(lambda: not {run_of(page.url) for page in left} & both.on_store(runs), "the sweeps")
        unwound = ["release old stalls", "release new stalls", "release upgraded balcony"]
        assert both.ledger("release") == sorted(sold + unwound)

        # A rollback: the old worker serves its own runs, and leaves all else as it is.
        own, newer, lapsing = seated(client, old, "own"), seated(client, new, "newer"), seated(client, new, "lapsing")
        client.get(f"{new.url}/ring")
        new.kill()
        both.expire(lapsing)
        kept = both.on_store(runs)
        assert "~e" in {each[:2] for each in kept}
        both.wait_for_old_sweeps()
        assert (on(old, own, choice="Buy").title, on(old, newer, choice="Buy").status) == ("Tiket for stalls", 503)
        assert both.on_store(runs) == kept

        new.start()
        wait_until(lambda: both.ledger("bell") and both.ledger("release lapsing"), "the new worker to catch up")
        assert (both.ledger("bell"), on(new, newer, choice="Buy").title) == (["bell rings"], "Tiket for stalls")
    assert "Traceback" not in old.log.read_text() + new.log.read_text()


def test_a_commit_that_the_release_left_unfinished_is_listed_and_retried(release, tmp_path):
    theatre = Theatre(tmp_path, ("await commit()\n", "await commit()\n        1 / 0\n"), secret=SECRET)
    (site := theatre.site()).env["PYTHONPATH"] = release
    with site, browser(site.url) as client:
        page = seated(client, site, "Ann")
        assert page.choose("Buy").status == 500
    theatre.deploy(BACKGROUND)
    listed = theatre.command("list", "theatre:app", "--stuck", limits={"claim": 0.01, "wait": 0.01})
    assert (listed.returncode, listed.stdout.splitlines()[1].split()[:2]) == (1, [run_of(page.url), "stuck"])
    assert theatre.command("retry", "theatre:app", run_of(page.url)).stdout == f"Run {run_of(page.url)} is finished.\n"
