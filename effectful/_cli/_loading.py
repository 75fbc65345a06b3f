"""From `module:attribute` to a started app, as uvicorn gets there, but without serving or sweeping."""

import argparse
import contextlib
import inspect
import logging
import os
import sys
import traceback
from collections.abc import AsyncIterator
from typing import Any, NamedTuple

from starlette.applications import Starlette
from starlette.types import Receive, Scope, Send
from uvicorn import Config
from uvicorn.importer import ImportFromStringError, import_from_string
from uvicorn.lifespan.on import LifespanOn

from effectful.stores import MemoryStore, SQLiteStore
from effectful.web import Flows
from effectful.web._http.served import Served
from effectful.web._runs import Engine, forbidden, in_words

from ._discovery import served_by
from ._terminal import Exit, Failure, Terminal


class App(NamedTuple):
    served: list[Served]
    started: bool
    """Whether its lifespan has run. If not, the resources that it registers with `by_name` are missing."""


@contextlib.asynccontextmanager
async def loaded(options: argparse.Namespace, terminal: Terminal) -> AsyncIterator[App]:
    async with contextlib.AsyncExitStack() as stack:
        forbidden.set()
        stack.callback(forbidden.clear)
        target = _import(options)
        asgi = _app_beside(target, options.app) if isinstance(target, Flows) else target

        def discover() -> list[Served]:
            if not isinstance(target, Flows):
                served = served_by(target)
            else:
                served = [each for each in served_by(asgi) if each.engine is target._engine]
                served = served or [Served(target._settings, None)]
            for each in served:
                _require_store(each.engine)
            return served

        discover()  # before the start-up has a chance to create what is missing
        started = asgi is not None and not options.no_lifespan
        if started:
            await stack.enter_async_context(_lifespan(asgi, terminal))
        served = discover()  # and again, since the start-up may add routes
        if not served:
            raise Failure(Exit.BAD_APP, f"no route of {options.app} leads to a flow. Name its Flows object instead.")
        if asgi is None:
            terminal.note(f"No app was found beside {options.app}, so no lifespan is run and no route is checked.")
        for each in served:
            stack.push_async_callback(each.engine.store.aclose)
        yield App(served, started)


def _import(options: argparse.Namespace) -> object:
    name = options.app
    if not os.path.isdir(options.app_dir):
        raise Failure(Exit.BAD_APP, f"--app-dir {options.app_dir} is not a folder.")
    module, _, attribute = name.partition(":")
    if not attribute or not all(module.split(".")) or module.endswith(".py") or "/" in module:
        raise Failure(Exit.BAD_APP, f"APP is module:attribute, such as shop.main:app, not {name!r}.")
    sys.path.insert(0, os.path.abspath(options.app_dir))
    try:
        target = import_from_string(name)
        if options.factory:
            if not _takes(target, 0):
                raise Failure(Exit.BAD_APP, f"{name} is not a function without arguments. Leave out --factory.")
            target = target()
    except Failure:
        raise
    except ImportFromStringError as error:
        raise Failure(Exit.BAD_APP, f"{error} The folder is {sys.path[0]}; --app-dir names another.") from None
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # an app that exits with 0 must not pass for a green check
        raise Failure(Exit.BAD_APP, f"loading {name} raised {located(error)}") from None
    if isinstance(target, Flows) or (_takes(target, 3) and not inspect.isclass(target)):
        return target
    hint = " If it makes the app, add --factory." if _takes(target, 0) else ""
    verb = "returned" if options.factory else "is"
    raise Failure(Exit.BAD_APP, f"{name} {verb} a {type(target).__name__}, not an ASGI app or a Flows.{hint}")


def _takes(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*[None] * count)
    except (TypeError, ValueError):
        return False
    return True


def _app_beside(flows: Flows, name: str) -> object | None:
    """A `Flows` knows neither its routes nor its app's lifespan, but its module usually has the app too."""
    values = vars(sys.modules[name.partition(":")[0]]).values()
    apps = {id(value): value for value in values if issubclass(type(value), Starlette)}
    found = [app for app in apps.values() if any(each.engine is flows._engine for each in served_by(app))]
    return found[0] if len(found) == 1 else None


def _require_store(engine: Engine) -> None:
    """A store creates its files on first use, and an empty one would pass every check."""
    store = engine.store
    if isinstance(store, MemoryStore):
        raise Failure(Exit.NO_STORE, "the store is memory://, which no other process than the server's can see.")
    if isinstance(store, SQLiteStore):
        secret = [engine.runtime.secret_file] if engine.runtime.secret_file else []
        try:
            for path in store.path, *secret:
                if not path.is_file() or not path.stat().st_size:
                    advice = "Run this in the folder that the server runs in, with the same environment."
                    raise Failure(Exit.NO_STORE, f"{path} is missing or empty. {advice}")
            _ = engine.secrets
        except (OSError, ValueError) as error:
            raise Failure(Exit.NO_STORE, f"the store or its secret cannot be read: {error}") from None


def located(error: BaseException) -> str:
    """With the innermost line that has a file, in place of a traceback."""
    frames = [each for each in traceback.extract_tb(error.__traceback__) if not each.filename.startswith("<")]
    if not frames or isinstance(error, SyntaxError):  # which says where it is
        return in_words(error)
    return f"{in_words(error)} ({frames[-1].filename}, line {frames[-1].lineno})"


@contextlib.asynccontextmanager
async def _lifespan(app: Any, terminal: Terminal) -> AsyncIterator[None]:
    async def watched(scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await app(scope, receive, send)
        except BaseException as error:
            if lifespan.startup_failed or lifespan.shutdown_failed:  # or else it may just have no lifespan
                terminal.note(f"The app's lifespan raised {located(error)}")
            raise

    lifespan = LifespanOn(Config(watched, interface="asgi3", log_config=None, proxy_headers=False, ws="none"))
    lifespan.logger = logging.Logger(__name__)
    lifespan.logger.addFilter(lambda record: record.levelno >= logging.ERROR and "Traceback" not in record.getMessage())
    await lifespan.startup()
    if lifespan.should_exit:
        raise Failure(Exit.BAD_APP, "the app's start-up failed. --no-lifespan skips it.")
    try:
        yield
    finally:
        await lifespan.shutdown()
