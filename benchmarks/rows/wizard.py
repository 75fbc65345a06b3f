"""Server CPU and latency of a wizard's step, beside two written in Starlette by hand, django-formtools and Racket."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from ..harness import past
from ..harness.client import Connection
from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, interleave
from ..harness.servers import serve
from ..wizard.visitor import OURS, SHOP, Visitor, timed, wizards

ASK, PACKAGED, SUSPEND = "`ask`", "`ask` in the packaged layout", "`suspend`"
CAREFUL, BARE = "the same work by hand", "bare Starlette"
RACKET = "a Racket stateless servlet"
FORMTOOLS, REDIRECTING = "django-formtools", "django-formtools with redirects"

_DJANGO = [sys.executable, "-m", "benchmarks.peers.formtools_wizard"]
_SITES = {
    ASK: (SHOP, "/wizard"),
    PACKAGED: (OURS, "/wizard"),
    SUSPEND: (OURS, "/suspend"),
    CAREFUL: ("benchmarks.peers.careful_wizard:app", "/wizard"),
    BARE: ("benchmarks.peers.starlette_wizard:app", "/wizard"),
    FORMTOOLS: (_DJANGO, "/wizard"),
    REDIRECTING: (_DJANGO, "/redirecting"),
    RACKET: (["racket", str(Path(__file__).parents[1] / "peers" / "racket_wizard.rkt")], "/wizard"),
}


def measure(scale: Scale) -> Iterator[Line]:
    django = scale.lacks(package="formtools")
    skipped = {FORMTOOLS: django, REDIRECTING: django, RACKET: scale.lacks(command="racket")}
    skipped |= dict.fromkeys((CAREFUL, BARE), scale.lacks())
    with ExitStack() as stack:
        trees, contenders = stack.enter_context(past.trees(scale)), {}
        sites = {name: (app, path, trees[past.NOW]) for name, (app, path) in _SITES.items() if not skipped.get(name)}
        if past.THEN in trees:
            sites[past.THEN] = *_SITES[ASK], trees[past.THEN]
        for name, (app, path, tree) in sites.items():
            server = stack.enter_context(serve(app, tree=tree))
            _check_validation(server.port, path)
            contenders[name] = partial(timed, server, partial(wizards, path=path, seconds=scale.seconds))
        turns = interleave(scale, contenders)

    cpu = {name: Figure((turn.cpu for turn in each), "µs") for name, each in turns.items()}
    p99 = {name: Figure((turn.p99 for turn in each), "µs") for name, each in turns.items()}

    def beside(peer: str) -> tuple[str, Figure | str]:
        return peer, skipped.get(peer) or cpu[peer]

    work = "Server CPU of a wizard's step"
    yield Line(work, cpu[ASK], *beside(CAREFUL), Target(Compare.COST, 2, 1), "lead")
    yield Line(work, cpu[ASK], *beside(BARE), table="lead")
    yield Line(work, cpu[ASK], *beside(FORMTOOLS), Target(Compare.GAIN, 3.5, 7), "lead")
    for peer in REDIRECTING, RACKET:
        yield Line(work, cpu[ASK], *beside(peer))
    yield Line(f"{work}, in the packaged layout", cpu[PACKAGED], *beside(CAREFUL))
    yield Line(f"{work}, with `suspend` and hand-written pages", cpu[SUSPEND], *beside(BARE))
    yield Line("Latency of a wizard's step, p99", p99[ASK], CAREFUL, skipped[CAREFUL] or p99[CAREFUL])
    yield from past.lines(scale, work, {**cpu, past.NOW: cpu[ASK]})


def _check_validation(port: int, path: str) -> None:
    with Connection(port) as connection:
        visitor = Visitor(connection, path)
        visitor.answer(connection, valid=False)
        visitor.finish(connection)
