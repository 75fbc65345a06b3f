"""Over HTTP: a store that is down, slow, full or read-only costs a visitor one retry, and the worker nothing."""

import resource
import sqlite3
from contextlib import closing, contextmanager, nullcontext

import pytest

from tests.support.servers import PostgresServer, RedisServer, need, wait_until
from tests.support.web import browser, visit

from .helpers import SECRET, Theatre, seated


@contextmanager
def down(server, site):
    server.kill()
    yield
    server.start()


def frozen(server, site):
    return server.frozen()


@contextmanager
def postgres_full(server, site):
    """The error that a full disk gives, without filling one."""
    server.sql(
        """CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
        CREATE TRIGGER no_room BEFORE INSERT ON effectful_records EXECUTE FUNCTION no_room()"""
    )
    yield
    server.sql("DROP FUNCTION no_room CASCADE")


@contextmanager
def redis_full(server, site):
    server.command("CONFIG", "SET", "maxmemory", 1)
    yield
    server.command("CONFIG", "SET", "maxmemory", 0)


@contextmanager
def postgres_read_only(server, site):
    def turn(setting):
        server.sql(f"ALTER SYSTEM SET default_transaction_read_only = {setting}")
        server.sql("SELECT pg_reload_conf()")
        wait_until(lambda: server.sql("SHOW default_transaction_read_only") == [(setting,)], "the setting")

    turn("on")
    yield
    turn("off")


@contextmanager
def redis_demoted(server, site):
    with RedisServer(repl_diskless_sync_delay=600) as primary:  # it never gets to send its own, empty, data
        server.command("REPLICAOF", "127.0.0.1", primary.port)
        yield
        server.command("REPLICAOF", "NO", "ONE")


@contextmanager
def sqlite_locked(server, site):
    with closing(sqlite3.connect(site.folder / "theatre.sqlite3", isolation_level=None)) as db:
        db.execute("BEGIN IMMEDIATE")
        yield


@contextmanager
def sqlite_full(server, site):
    need(hasattr(resource, "prlimit"), "limiting another process's file size needs Linux")
    usual = resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE)
    size = (site.folder / "theatre.sqlite3-wal").stat().st_size
    resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (size, usual[1]))
    yield
    resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, usual)


def patiently(action):
    """The store's timeout is short here, and a busy machine can pass it with no outage at all."""
    for _ in range(40):
        if (page := action()).status != 503:
            break
    return page


@pytest.mark.long
@pytest.mark.parametrize(
    ("make_server", "outages"),
    [
        pytest.param(nullcontext, [sqlite_locked, sqlite_full], id="sqlite"),
        pytest.param(PostgresServer, [down, frozen, postgres_full, postgres_read_only], id="postgres"),
        pytest.param(RedisServer, [down, frozen, redis_full, redis_demoted], id="redis"),
    ],
)
def test_an_outage_is_a_503_and_the_page_stays_valid(make_server, outages, tmp_path):
    with make_server() as server:
        store = {"store": server.url} if server else {}
        theatre = Theatre(tmp_path, secret=SECRET, timeout=0.3, limits={"claim": 0.5}, **store)
        with theatre.site() as site, browser(site.url) as client:
            for outage in outages:
                first = patiently(lambda: visit(client, "/book"))
                page = patiently(lambda first=first: first.submit(name="Ann"))
                with outage(server, site):  # it ends only after the answers, so they did not wait for the store
                    refused, health = page.choose("Buy"), client.get("/health")
                assert (refused.status, refused.response.headers["retry-after"]) == (503, "2"), outage.__name__
                assert "try again" in refused.title
                assert (health.status_code, health.headers.get("retry-after")) == (503, "2"), outage.__name__
                assert patiently(page.reload).title in ("Seat", "Not finished yet")
                assert patiently(lambda page=page: page.choose("Buy")).title == "Tiket for stalls"
                assert patiently(lambda: visit(client, "/health")).html == "ok\n"
    log = site.log.read_text()
    assert "the store is unavailable" in log
    assert "Traceback" not in log


@pytest.mark.long
def test_no_new_secret_is_made_beside_a_store_that_has_runs(tmp_path):
    theatre, secret = Theatre(tmp_path, sweep_every=0.02), tmp_path / "theatre.sqlite3.secret"
    with theatre.site() as site, browser(site.url) as client:
        page = seated(client, "Ann")
        site.kill()
        backup = secret.rename(tmp_path / "backup")
        site.start()
        assert [each.status for each in (visit(client, "/health"), visit(client, "/book"), page.reload())] == [500] * 3
        wait_until(lambda: "sweeping failed" in site.log.read_text(), "a sweep")
        assert not secret.exists()
        assert f"{secret.name} is missing, but the store beside it has runs" in site.log.read_text()
        backup.rename(secret)
        assert (page.choose("Buy").title, visit(client, "/health").status) == ("Tiket for stalls", 200)
