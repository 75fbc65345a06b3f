"""Reading a PostgreSQL URL as libpq would.

asyncpg sends the options that it does not know to the server, as settings. So each of libpq's is either left to
asyncpg, carried out by the store, or refused here.
"""

import os
import re
import socket
import ssl
from typing import NamedTuple
from urllib.parse import SplitResult, quote, unquote, urlencode

from ._remote import checked_url

POSTGRES_SCHEMES = ("postgresql", "postgres", "postgresql+asyncpg")

_TLS_VERSIONS = ("TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3")
_CHOICES = {
    "sslmode": ("disable", "allow", "prefer", "require", "verify-ca", "verify-full"),
    "sslnegotiation": ("postgres", "direct"),
    "ssl_min_protocol_version": _TLS_VERSIONS,
    "ssl_max_protocol_version": _TLS_VERSIONS,
    "target_session_attrs": ("any", "primary", "read-write", "standby", "prefer-standby", "read-only"),
    "gsslib": ("gssapi", "sspi"),
    "keepalives": ("0", "1"),
    "pool_mode": ("session", "transaction"),
}
_TLS_FILES = ("sslrootcert", "sslcert", "sslkey", "sslpassword", "sslcrl")

# What asyncpg cannot do, and the values that ask for no more than it does anyway.
_ONLY = {
    "channel_binding": ("disable", "prefer"),
    "gssencmode": ("disable", "prefer"),
    "gssdelegation": ("0",),
    "load_balance_hosts": ("disable",),
    "min_protocol_version": ("3.0",),
    "max_protocol_version": ("3.0", "3.2", "latest"),
    "replication": ("0", "false", "no", "off"),
    "requiressl": ("0",),
    "sslcertmode": ("allow",),
    "sslcompression": ("0",),
    "sslsni": ("1",),
}
_NEVER = r"hostaddr|require_auth|requirepeer|servicefile|(ssl|gss|oauth_|scram_client|scram_server).*"

_TCP = {
    "keepalives_idle": "TCP_KEEPIDLE" if hasattr(socket, "TCP_KEEPIDLE") else "TCP_KEEPALIVE",
    "keepalives_interval": "TCP_KEEPINTVL",
    "keepalives_count": "TCP_KEEPCNT",
    "tcp_user_timeout": "TCP_USER_TIMEOUT",
}


class Target(NamedTuple):
    """Where and how to connect."""

    urls: list[str]  # For asyncpg, to be tried in turn.
    connect_timeout: int | None
    socket_options: list[tuple[int, int, int]]
    search_path: str | None  # Set once connected, because a pooler refuses it at the start, or drops it.
    pool_mode: str | None


def read_url(url: str) -> Target:
    parts, options = checked_url(url, POSTGRES_SCHEMES)
    _translate_sqlalchemy(options)
    _refuse_the_impossible(options)
    if options.get("sslrootcert") == "system":
        _trust_the_system(options)
    mode = options.get("sslmode") or os.environ.get("PGSSLMODE", "prefer")
    if options.get("sslnegotiation") == "direct" and mode in ("disable", "allow", "prefer"):
        raise ValueError("sslnegotiation=direct needs sslmode=require or a stricter one.")
    if name := options.pop("fallback_application_name", None):
        options.setdefault("application_name", name)
    timeout = _number(options, "connect_timeout") or None
    own = _socket_options(options), options.pop("search_path", None), options.pop("pool_mode", None)
    user, hosts, path = _overridden(parts, options)
    if "," in hosts and "[" in hosts and not timeout:  # asyncpg's URL parser may refuse such a list as the host.
        options["host"], hosts = unquote(hosts), ""
    each = hosts.split(",") if timeout else [hosts]  # The timeout is for each host, and asyncpg's for all together.
    return Target([f"postgresql://{user}{host}{path}?{urlencode(options)}" for host in each], timeout, *own)


def _overridden(parts: SplitResult, options: dict[str, str]) -> tuple[str, str, str]:
    """The URL's `user:password@`, hosts and path. In libpq an option overrides these, and in asyncpg it gives way."""
    login, _, hosts = parts.netloc.rpartition("@")
    user, _, password = login.partition(":")
    user = "" if "user" in options else user
    password = "" if "password" in options else password
    path = "" if options.keys() & {"dbname", "database"} else parts.path
    if "host" in options or ("port" in options and hosts):
        hosts = _overridden_hosts(hosts, options)
    return f"{user}:{password}@" if user or password else "", hosts, path


def _overridden_hosts(hosts: str, options: dict[str, str]) -> str:
    """The names and the ports are separate lists, so an option for one leaves the other."""
    names, ports = (list(each) for each in zip(*map(_name_and_port, hosts.split(",")), strict=True))
    if "port" in options:
        ports = options.pop("port").split(",")
    if "host" in options:
        names = [_as_in_a_url(name) for name in options.pop("host").split(",")]
    if len(ports) == 1 or not any(ports):
        ports = ports[:1] * len(names)
    if len(ports) != len(names) or not all(re.fullmatch(r"[0-9]{0,5}", port) for port in ports):
        raise ValueError("The store's URL must have one port number for all its hosts, or one for each.")
    if names == [""]:
        options["port"] = ports[0]
        return ""
    addresses = [(name, own or port) for (name, own), port in zip(map(_name_and_port, names), ports, strict=True)]
    return ",".join(f"{name}:{port}" if port else name for name, port in addresses)


def _name_and_port(host: str) -> tuple[str, str]:
    match = re.fullmatch(r"(.*):([0-9]*)", host)
    return (match[1], match[2]) if match else (host, "")


def _as_in_a_url(name: str) -> str:
    """A socket's folder, an IPv6 address, or a name, which for asyncpg may have a port of its own."""
    if name.startswith("/"):
        return quote(name, safe="")
    return quote(f"[{name}]" if name.count(":") > 1 and "[" not in name else name, safe="[]:")


def _translate_sqlalchemy(options: dict[str, str]) -> None:
    options.pop("prepared_statement_cache_size", None)  # The size of a cache of SQLAlchemy's own.
    if (mode := options.pop("ssl", None)) and options.setdefault("sslmode", mode) != mode:
        raise ValueError("The store's URL has both ssl and sslmode, and they differ.")


def _refuse_the_impossible(options: dict[str, str]) -> None:
    for name, value in list(options.items()):
        if name in _CHOICES:
            if value not in _CHOICES[name]:
                raise ValueError(f"The {name} in the store's URL must be one of {', '.join(_CHOICES[name])}.")
        elif name in _ONLY:
            if options.pop(name) not in _ONLY[name]:
                raise _cannot(name, f"Leave it out or make it {' or '.join(_ONLY[name])}")
        elif name not in _TLS_FILES and re.fullmatch(_NEVER, name):
            raise _cannot(name, "Leave it out")


def _cannot(name: str, remedy: str) -> ValueError:
    return ValueError(
        f"The store's driver, asyncpg, cannot honour the {name} in its URL. {remedy}. To be sure of the server and "
        "encrypt the connection, use sslmode=verify-full with sslrootcert=system or a file."
    )


def _trust_the_system(options: dict[str, str]) -> None:
    if options.setdefault("sslmode", "verify-full") != "verify-full":
        raise ValueError("sslrootcert=system needs sslmode=verify-full: anybody can get a certificate that it trusts.")
    bundle: str | None = ssl.get_default_verify_paths().cafile
    if bundle is None:
        raise ValueError("sslrootcert=system found no file of trusted certificates. Name one, or set SSL_CERT_FILE.")
    options["sslrootcert"] = bundle


def _socket_options(options: dict[str, str]) -> list[tuple[int, int, int]]:
    """As in libpq, zero leaves the system's default, and an option that the system lacks has no effect."""
    chosen = [(socket.SOL_SOCKET, socket.SO_KEEPALIVE, int(options.pop("keepalives", 1)))]
    for name, constant in _TCP.items():
        if (value := _number(options, name)) and hasattr(socket, constant):
            chosen.append((socket.IPPROTO_TCP, getattr(socket, constant), value))
    return chosen


def _number(options: dict[str, str], name: str) -> int:
    text = options.pop(name, "0")
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise ValueError(f"The {name} in the store's URL must be a whole number, zero or more.")
    return int(text)
