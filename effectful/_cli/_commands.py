"""Loading the app, and handing it to one of the commands."""

import argparse

from effectful.stores import StoreUnavailable

from ._checking import check
from ._loading import loaded
from ._repairing import cancel, erase, retry, sweep, upgrade
from ._showing import history, list_runs, show
from ._terminal import Exit, Failure, Terminal

_COMMANDS = {
    "check": check,
    "list": list_runs,
    "show": show,
    "retry": retry,
    "cancel": cancel,
    "sweep": sweep,
    "history": history,
    "erase": erase,
    "upgrade": upgrade,
}
_NOT_STARTED = "The app's lifespan was not run, so any resource that it registers with by_name() is missing."


async def run(options: argparse.Namespace, terminal: Terminal) -> Exit:
    try:
        async with loaded(options, terminal) as app:
            for served in app.served:
                await served.engine.unlock()
            status = await _COMMANDS[options.command](app, options, terminal)
    except StoreUnavailable as error:
        raise Failure(Exit.NO_STORE, str(error)) from None
    if status is Exit.STRANDED and not app.started and options.command != "list":
        terminal.note(_NOT_STARTED)
    return status
