"""The `effectful` command."""

import argparse
import asyncio
import contextlib
import os
import sys
from collections.abc import Sequence

from ._terminal import Exit, Failure, Terminal

_STATES = ("stuck", "expired", "overdue", "retrying", "ending", "committed", "finished", "waiting", "starting")
"""As the engine has them. Importing that would make --help slow."""

_STATUSES = """exit status:
  0  all is well
  1  some flow is stranded or stuck, or could not be unwound, cancelled, erased or converted
  2  bad arguments, or the app cannot be loaded or started
  3  the store or its secret is missing or unavailable
  4  there is no such run"""


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    from ._commands import run  # only now, so that --help is quick
    from ._loading import located

    terminal = Terminal(sys.stdout, sys.stderr)
    try:
        with contextlib.redirect_stdout(sys.stderr), terminal.showing_logs():  # the app may print as it starts
            status = asyncio.run(run(options, terminal))
        sys.stdout.flush()
    except Failure as failure:
        terminal.note(f"effectful: {failure}")
        return failure.status
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit would complain
        return Exit.READER_LEFT
    except BaseException as error:  # the app's own code runs here, and even its SystemExit(0) is no success
        terminal.note(f"effectful: {options.command} was stopped by {located(error)}")
        return Exit.BAD_APP
    return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="effectful",
        description="Look after an app's stored flows. Run it in the app's folder, with the app's environment.",
        epilog=_STATUSES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        sub.add_argument("app", metavar="APP", help="an ASGI app or a Flows, as module:attribute")
        sub.add_argument("--app-dir", default=".", metavar="DIR", help="import APP from DIR, not the current folder")
        sub.add_argument("--factory", action="store_true", help="APP is a function that returns the app")
        sub.add_argument("--no-lifespan", action="store_true", help="do not run the app's start-up and shutdown")
        return sub

    def on_a_run(name: str, summary: str) -> argparse.ArgumentParser:
        sub = command(name, summary)
        sub.add_argument("run", metavar="RUN", help="an id from `list`, `check` or the log")
        return sub

    check = command("check", "say which stored flows the code at hand would resume, carry on or strand")
    check.add_argument("--back", action="store_true", help="also check the earlier pages that Back leads to")
    check.add_argument("--strict", action="store_true", help="fail too on a warning, or if a flow would carry on")
    check.add_argument(
        "--retire",
        action="append",
        default=[],
        metavar="MODULE:FUNCTION",
        help="say whether any stored flow still needs this function, and fail if so",
    )
    listing = command("list", "say which flows wait at which line, and for what")
    which = listing.add_mutually_exclusive_group()
    which.add_argument("--all", action="store_true", help="include finished and expired flows")
    which.add_argument("--stuck", action="store_true", help="only those that need an operator; fail if there are any")
    which.add_argument("--state", choices=_STATES, metavar="STATE", help=f"only those that are {', '.join(_STATES)}")
    listing.add_argument("--user", metavar="ID", help="only this user's")
    listing.add_argument("--flow", metavar="NAME", help="only those of the route with this name or path")
    listing.add_argument("--key", help="only those with this key=, finished ones too")
    show = on_a_run("show", "print the state, stack and bindings of one flow")
    history = on_a_run("history", "print the pages, commits, waits and failures of one flow")
    for sub in listing, show, history:
        sub.add_argument("--values", action="store_true", help="print values too, which may be personal data")
    on_a_run("retry", "make one more attempt at the failed step or release of one flow")
    cancel = on_a_run("cancel", "unwind one flow, release its holds and remove it")
    erase = command("erase", "cancel and remove one flow or all of a user's, with children, uploads and events")
    whose = erase.add_mutually_exclusive_group(required=True)
    whose.add_argument("run", metavar="RUN", nargs="?", help="an id from `list`, `check` or the log")
    whose.add_argument("--user", metavar="ID", help="all that is stored of this user, finished flows too")
    for sub in cancel, erase:
        looked_up = "the idempotency key of an unfinished commit, once you have looked that up"
        sub.add_argument("--key", action="append", default=[], help=looked_up)
        sub.add_argument("--force", action="store_true", help="remove it even if it cannot be unwound or released")
    command("upgrade", "convert what earlier releases have stored, so that the filters and the console find it")
    sweep = command("sweep", "unwind and remove the flows that have expired")
    sweep.add_argument("--force", action="store_true", help="remove at once those that cannot be loaded to be unwound")
    return parser
