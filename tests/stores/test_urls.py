"""Choosing a store. Nothing here connects to anything."""

import sys
import traceback

import pytest

from effectful.stores import MemoryStore, PostgresStore, RedisStore, SQLiteStore, open_store

from .helpers import output, python


@pytest.mark.parametrize(
    ("url", "kind"),
    [
        ("memory://", MemoryStore),
        ("postgresql://ann:p%40ss@127.0.0.1:5432/shop?sslmode=require", PostgresStore),
        (" Postgres://127.0.0.1:1,[::1]:2/shop\n", PostgresStore),
        ("postgresql:///shop?host=/sockets", PostgresStore),
        ("postgresql+asyncpg://127.0.0.1/shop?ssl=require&prepared_statement_cache_size=0", PostgresStore),
        ("valkey://127.0.0.1/1", RedisStore),
        ("valkeys://127.0.0.1?ssl_ca_certs=ca.pem", RedisStore),
        ("valkeys+cluster://127.0.0.1", RedisStore),
        ("redis://:p%2Fss@127.0.0.1/3", RedisStore),
        ("rediss://127.0.0.1?ssl_ca_certs=ca.pem", RedisStore),
        ("redis+cluster://127.0.0.1", RedisStore),
        ("rediss+cluster://127.0.0.1:7000/0", RedisStore),
    ],
)
def test_the_scheme_picks_the_store(url, kind):
    assert type(open_store(url)) is kind


def test_sqlite_paths_are_absolute_and_opened_lazily(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert open_store("sqlite:///data/my%20flows.db").path == tmp_path / "data/my flows.db"
    assert open_store(f"sqlite:///{tmp_path}/a.db").path == SQLiteStore("a.db").path == tmp_path / "a.db"
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("ann:hunter2@127.0.0.1", "no scheme"),
        ("mysql://ann:hunter2@127.0.0.1", "no store for mysql://"),
        ("memory://hunter2", "Nothing may follow"),
        ("sqlite://flows.db", "sqlite:///relative"),
        ("sqlite:///flows.db?key=hunter2", "without host or query"),
        ("sqlite:///", "path of a file"),
        ("sqlite:///:memory:", "memory://"),
        ("postgresql://ann:hunter2/x@127.0.0.1/shop", "Percent-encode"),
        ("postgresql://ann:x@hunter2@127.0.0.1/shop", "Percent-encode"),
        ("postgresql://ann:[hunter2@127.0.0.1/shop", "Percent-encode"),
        ("postgresql://127.0.0.1/shop?hunter2", "malformed"),
        ("postgresql://ann:hunter2", "host or port"),
        ("postgresql://ann:hunter2@127.0.0.1?sslmode=yes", "sslmode"),
        ("postgresql://ann:hunter2@127.0.0.1?ssl=yes", "sslmode"),
        ("postgresql://ann:hunter2@127.0.0.1?ssl=require&sslmode=disable", "they differ"),
        ("postgresql://ann:hunter2@127.0.0.1?channel_binding=require", "cannot honour the channel_binding"),
        ("postgresql://ann:hunter2@127.0.0.1?gssencmode=require", "cannot honour the gssencmode"),
        ("postgresql://ann:hunter2@127.0.0.1?require_auth=scram-sha-256", "cannot honour the require_auth"),
        ("postgresql://ann:hunter2@127.0.0.1?requiressl=1", "cannot honour the requiressl"),
        ("postgresql://ann:hunter2@127.0.0.1?sslcrldir=lists", "cannot honour the sslcrldir"),
        ("postgresql://ann:hunter2@127.0.0.1?sslmod=require", "cannot honour the sslmod"),
        ("postgresql://ann:hunter2@127.0.0.1?hostaddr=127.0.0.1", "cannot honour the hostaddr"),
        ("postgresql://ann:hunter2@127.0.0.1?sslrootcert=system&sslmode=require", "needs sslmode=verify-full"),
        ("postgresql://ann:hunter2@127.0.0.1?sslnegotiation=direct&sslmode=prefer", "needs sslmode=require"),
        ("postgresql://ann:hunter2@127.0.0.1?connect_timeout=soon", "whole number"),
        ("postgresql://ann:hunter2@127.0.0.1?keepalives=yes", "one of 0, 1"),
        ("postgresql://ann:hunter2@127.0.0.1?pool_mode=statement", "session, transaction"),
        ("redis://:hunter2#@127.0.0.1", "Percent-encode"),
        ("redis://:hunter2@127.0.0.1:99999", "host or port"),
        ("redis://:hunter2@127.0.0.1/shop", "database number"),
        ("redis://:hunter2@127.0.0.1?retry_on_timeout=1", "options are"),
        ("redis://:hunter2@127.0.0.1?db=one", "does not accept"),
        ("redis://:hunter2@127.0.0.1?ssl_ca_certs=ca.pem", "does not accept"),
        ("redis+cluster://:hunter2@127.0.0.1/1", "only 0"),
        ("redis+cluster://:hunter2@127.0.0.1:1,127.0.0.1:2", "one host"),
    ],
)
def test_a_bad_url_is_explained_without_its_password(url, message):
    with pytest.raises(ValueError, match=message) as caught:
        open_store(url)
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("url", ["sqlite:///a.db", "postgresql://127.0.0.1", "redis://127.0.0.1"])
def test_a_timeout_must_be_positive(url):
    with pytest.raises(ValueError, match="positive number of seconds"):
        open_store(url, timeout=0)


@pytest.mark.parametrize(("driver", "extra"), [("asyncpg", "postgres"), ("redis", "redis")])
def test_a_missing_driver_names_the_extra(driver, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, driver, None)
    with pytest.raises(ImportError, match=rf"effectful-web\[{extra}\]"):
        open_store(f"{extra}://127.0.0.1")


def test_importing_loads_no_driver():
    with python("import sys, effectful.stores; print({'asyncpg', 'redis'} & set(sys.modules))") as process:
        assert output(process) == "set()\n"
