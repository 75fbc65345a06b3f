"""Server CPU and latency of a wizard's step, beside Starlette by hand, django-formtools and Racket."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from ..harness import release
from ..harness.client import Connection
from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, interleave
from ..harness.servers import serve
from ..wizard.visitor import OURS, SHOP, Visitor, timed, wizards

ASK, PACKAGED, SUSPEND = "`ask`", "`ask` in the packaged layout", "`suspend`"
RELEASED = "the same in the release"
BY_HAND, RACKET = "Starlette by hand", "a Racket stateless servlet"
FORMTOOLS, REDIRECTING = "django-formtools", "django-formtools with redirects"

_DJANGO = [sys.executable, "-m", "benchmarks.peers.formtools_wizard"]
_SITES = {
    ASK: (SHOP, "/wizard"),
    PACKAGED: (OURS, "/wizard"),
    RELEASED: (OURS, "/wizard"),
    SUSPEND: (OURS, "/suspend"),
    BY_HAND: ("benchmarks.peers.starlette_wizard:app", "/wizard"),
    FORMTOOLS: (_DJANGO, "/wizard"),
    REDIRECTING: (_DJANGO, "/redirecting"),
    RACKET: (["racket", str(Path(__file__).parents[1] / "peers" / "racket_wizard.rkt")], "/wizard"),
}


def measure(scale: Scale) -> Iterator[Line]:
    django = scale.lacks(package="formtools")
    skipped = {BY_HAND: scale.lacks(), FORMTOOLS: django, REDIRECTING: django, RACKET: scale.lacks(command="racket")}
    with ExitStack() as stack:
        contenders, released = {}, stack.enter_context(release.unpacked())
        for name, (app, path) in _SITES.items():
            if not skipped.get(name):
                server = stack.enter_context(serve(app, tree=released) if name == RELEASED else serve(app))
                _check_validation(server.port, path)
                contenders[name] = partial(timed, server, partial(wizards, path=path, seconds=scale.seconds))
        turns = interleave(scale, contenders)

    def figure(name: str, field: str = "cpu") -> Figure | str:
        return skipped.get(name) or Figure((getattr(turn, field) for turn in turns[name]), "µs")

    work = "Server CPU of a wizard's step"
    yield Line(work, figure(ASK), BY_HAND, figure(BY_HAND), Target(Compare.COST, 2.5, 1.25), "lead")
    yield Line(work, figure(ASK), FORMTOOLS, figure(FORMTOOLS), Target(Compare.GAIN, 3.5, 7), "lead")
    for peer in REDIRECTING, RACKET:
        yield Line(work, figure(ASK), peer, figure(peer))
    yield Line(f"{work}, with `suspend` and hand-written pages", figure(SUSPEND), BY_HAND, figure(BY_HAND))
    yield Line("Latency of a wizard's step, p99", figure(ASK, "p99"), BY_HAND, figure(BY_HAND, "p99"))
    yield release.line(f"{work}, in the packaged layout", figure(PACKAGED), figure(RELEASED))


def _check_validation(port: int, path: str) -> None:
    with Connection(port) as connection:
        visitor = Visitor(connection, path)
        visitor.answer(connection, valid=False)
        visitor.finish(connection)
