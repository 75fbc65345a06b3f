"""PostgreSQL as it is hosted: behind a pooler, with careless settings, and with libpq's options in its URL."""

import asyncio
import os
import shutil
import socket
import subprocess
from contextlib import aclosing
from urllib.parse import quote

import pytest

from effectful.stores import Claim, StoreUnavailable, open_store
from effectful.stores._postgres_url import read_url
from tests.support.servers import PgBouncer, PostgresServer, free_port, need

from .helpers import LONG, on, scanned

SESSION = """SELECT pg_backend_pid(),
    ARRAY(SELECT concat_ws(' ', name, setting, source) FROM pg_settings WHERE source != 'default'),
    ARRAY(SELECT name FROM pg_prepared_statements), ARRAY(SELECT pg_listening_channels()),
    (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory')"""


async def use(store):
    claim = Claim("run", "step", "ann")
    assert await store.write("run", 0, {"a": b"1"}, keep=LONG)
    assert await store.claim(claim, 1, LONG)
    assert await store.renew(claim, LONG)
    assert await store.write("run", 1, {"b": b"2"}, keep=0, claim=claim, release=True, durable=True)
    assert await store.read("run", ["a", "b"]) == (2, True, [b"1", b"2"])
    assert await scanned(store, expired=True) == ["run"]
    await store.delete("run")
    await store.notify("text")


async def test_nothing_is_left_on_a_poolers_connection(postgres_server):
    with PgBouncer(postgres_server, default_pool_size=1) as pooler:
        before = postgres_server.sql(SESSION, pooler.url)
        async with aclosing(open_store(pooler.empty_url(), timeout=20)) as store:
            await use(store)
            assert [text async for text in store.listen()] == []
            assert postgres_server.sql(SESSION, pooler.url) == before


@on("postgres")
async def test_a_direct_connection_keeps_its_plans(store):
    for _ in range(7):
        await store.read("run", [])
    assert await store._fetch("SELECT max(generic_plans) FROM pg_prepared_statements") == [(7,)]


async def test_a_pooler_in_session_mode_can_be_listened_through(postgres_server):
    with PgBouncer(postgres_server, pool_mode="session") as pooler:
        store = open_store(f"{pooler.empty_url()}&pool_mode=session", timeout=20)
        async with aclosing(store), aclosing(store.listen()) as texts, asyncio.timeout(20):
            heard = asyncio.ensure_future(anext(texts))
            while not heard.done():
                await use(store)
            assert heard.result() == "text"


@on("postgres", "pgbouncer")
async def test_the_search_path_is_taken_as_it_is_written(store_url, postgres_server):
    name = f"it's \\ é {store_url.rpartition('=')[2]}"
    postgres_server.sql(f'CREATE SCHEMA "{name}"')
    async with aclosing(open_store(f'{store_url.partition("?")[0]}?search_path="{name}"', timeout=20)) as store:
        await store.write("run", 0, {}, keep=LONG)
    assert postgres_server.sql(f'SELECT id FROM "{name}".effectful_runs') == [("run",)]


@pytest.fixture(scope="module")
def own_server():
    with PostgresServer(wal_writer_delay="10s", autovacuum="off") as server:
        yield server


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("setting", ["off", "local", "remote_write", "remote_apply"])
async def test_a_write_is_committed_synchronously_whatever_the_server_says(own_server, setting, pooled):
    own_server.sql(f"ALTER ROLE postgres SET synchronous_commit = {setting}")
    with PgBouncer(own_server) as pooler:
        url = (pooler if pooled else own_server).empty_url()
        direct = url.replace(pooler.url, own_server.url)
        async with aclosing(open_store(url, timeout=20)) as store:
            await store.write("run", 0, {}, keep=LONG)
            own_server.sql("ALTER TABLE effectful_records ADD seen text", direct)
            own_server.sql(
                "ALTER TABLE effectful_records ALTER seen SET DEFAULT current_setting('synchronous_commit')", direct
            )
            await store.write("run", 1, {"a": b"1"}, keep=LONG)
            wanted = "remote_apply" if setting == "remote_apply" else "on"
            assert own_server.sql("SELECT seen FROM effectful_records", direct) == [(wanted,)]
            # A write without records flushes all that came before it, confirmed or not.
            ((earlier,),) = own_server.sql(
                "UPDATE effectful_records SET value = '2' RETURNING pg_current_wal_insert_lsn()::text", direct
            )
            assert await store.write("run", 2, {}, keep=LONG, durable=True)
            assert own_server.sql(f"SELECT pg_current_wal_flush_lsn() > '{earlier}'") == [(True,)]


@on("postgres", "pgbouncer")
async def test_libpqs_options_are_carried_out(store_url, postgres_server):
    need(hasattr(socket, "TCP_USER_TIMEOUT"), "this system lacks some of the options of TCP")
    options = (
        "connect_timeout=10&keepalives=1&keepalives_idle=31&keepalives_interval=7&keepalives_count=4"
        "&tcp_user_timeout=9000&gssencmode=disable&channel_binding=prefer&sslsni=1&sslcompression=0"
        "&target_session_attrs=read-write&fallback_application_name=shop&prepared_statement_cache_size=0"
    )
    url = store_url.replace("postgresql", "postgresql+asyncpg", 1)
    async with aclosing(open_store(f"{url}&{options}", timeout=20)) as store:
        await use(store)
        assert await store._fetch("SHOW application_name") == [("shop",)]
        ((session, _),) = store._remote._pools[asyncio.get_running_loop()].pool._idle
        link = session.connection._transport.get_extra_info("socket")
        assert link.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        names = socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL, socket.TCP_KEEPCNT, socket.TCP_USER_TIMEOUT
        assert [link.getsockopt(socket.IPPROTO_TCP, name) for name in names] == [31, 7, 4, 9000]


@on("postgres")
async def test_the_connect_timeout_is_for_each_host(store_url, postgres_server):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        port, url = silent.getsockname()[1], f"{store_url}&connect_timeout=1"
        alone = open_store(url.replace(f":{postgres_server.port}", f":{port}"), timeout=20)
        async with aclosing(alone), aclosing(open_store(url.replace("@", f"@127.0.0.1:{port},"), timeout=20)) as both:
            failed, _ = await asyncio.gather(alone.read("run", []), both.read("run", []), return_exceptions=True)
            assert "connect_timeout of 1 s" in str(failed)
            await use(both)


async def test_the_systems_certificates_are_used_and_the_hosts_name_is_checked(tmp_path, monkeypatch):
    need(shutil.which("openssl"), "openssl is not installed")

    def certificate(folder, name):
        command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=test"
        files = ["-keyout", folder / "key", "-out", folder / "certificate"]
        subprocess.run([*command.split(), "-addext", f"subjectAltName={name}", *files], check=True, capture_output=True)
        os.chown(folder / "key", folder.stat().st_uid, -1)
        return str(folder / "certificate")

    server = PostgresServer(ssl="on", ssl_cert_file="../certificate", ssl_key_file="../key")
    trusted, other = certificate(server.folder, "DNS:localhost"), certificate(tmp_path, "DNS:localhost")
    with server:
        url = f"{server.url}?sslrootcert=system"
        for bundle, host, message in (other, "localhost", "verify failed"), (trusted, "127.0.0.1", "mismatch"):
            monkeypatch.setenv("SSL_CERT_FILE", bundle)
            with pytest.raises(StoreUnavailable, match=message):
                await open_store(url.replace("127.0.0.1", host), timeout=20).read("run", [])
        async with aclosing(open_store(url.replace("127.0.0.1", "localhost"), timeout=20)) as store:
            await use(store)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "missing"))
    with pytest.raises(ValueError, match="no file of trusted certificates"):
        open_store(url)


async def test_a_list_of_hosts_may_have_an_ipv6_address(postgres_server):
    url = postgres_server.empty_url().replace("/postgres?", f",[::1]:{postgres_server.port}/postgres?")
    async with aclosing(open_store(url)) as store:
        assert await store.write("run", 0, {"key": b"value"}, keep=60)


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://nobody@127.0.0.1:{port}/nothing?user=postgres&dbname=postgres",
        "postgresql://postgres@{empty}:{port}/postgres?host=127.0.0.1",
        "postgresql://postgres@{empty}:1/postgres?host={folder},127.0.0.1&port={port}&connect_timeout=5",
        "postgresql://postgres@{empty}/postgres?host=127.0.0.1:{port}",
        "postgresql://postgres@:{port}/postgres?host=127.0.0.1",
        "postgresql://postgres@127.0.0.1:{unused}/postgres?port={port}",
        "postgresql://?host=127.0.0.1&port={port}&user=postgres&dbname=postgres",
    ],
)
async def test_options_override_the_other_parts_of_the_url(postgres_server, tmp_path, url):
    """The hosts that must give way are a folder with no socket in it."""
    folder, schema = str(tmp_path), postgres_server.empty_url()
    url = url.format(port=postgres_server.port, unused=free_port(), folder=folder, empty=quote(folder, safe=""))
    async with aclosing(open_store(f"{url}&{schema.partition('?')[2]}", timeout=20)) as store:
        await store.write("run", 0, {}, keep=LONG)
    assert postgres_server.sql("SELECT id FROM effectful_runs", schema) == [("run",)]


@pytest.mark.parametrize(
    ("url", "meant"),
    [
        ("ann:old@db/shop?password=new", "ann:@db/shop?password=new"),
        ("ann:secret@db/shop?user=bob", ":secret@db/shop?user=bob"),
        ("db:6432/shop?host=::1", "[::1]:6432/shop?"),
        ("a:1,b/shop?host=c,d", "c:1,d/shop?"),
        ("a,b/shop?host=c", "c/shop?"),
        (":1/shop?port=2", "/shop?port=2"),
    ],
)
def test_an_option_overrides_only_its_own_part(url, meant):
    assert read_url(f"postgresql://{url}").urls == [f"postgresql://{meant}"]


@pytest.mark.parametrize("url", ["a:1,b:2/shop?host=c", "a/shop?port=1,2", "a/shop?port=http"])
def test_ports_must_fit_the_hosts(url):
    with pytest.raises(ValueError, match="one port number for all its hosts"):
        open_store(f"postgresql://{url}")
