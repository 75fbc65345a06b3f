"""An earlier commit as a contender, for `--against`. These figures are printed, and never go into the page."""

import contextlib
import importlib
import multiprocessing
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.support.web import ROOT

from .figures import Compare, Figure, Line, Target
from .rounds import Scale, check

NOW, THEN = "now", "then"
TABLE = "past"

_NO_WORSE = Target(Compare.COST, 1.1)


@contextlib.contextmanager
def trees(scale: Scale) -> Iterator[dict[str, str]]:
    """The folder to import `effectful` from: for `NOW`, and for `THEN` if there is a commit to compare with."""
    if scale.against is None:
        yield {NOW: str(ROOT)}
        return
    with tempfile.TemporaryDirectory(prefix="effectful-benchmark-") as folder:
        archive = subprocess.check_output(["git", "archive", scale.against, "effectful"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield {NOW: str(ROOT), THEN: folder}


def lines(scale: Scale, work: str, figures: Mapping[str, Figure], target: Target = _NO_WORSE) -> Iterator[Line]:
    """The comparison, if there is one."""
    if scale.against is not None:
        yield Line(work, figures[NOW], scale.against, figures[THEN], target, TABLE)


@contextlib.contextmanager
def process(tree: str) -> Iterator[Callable[[Callable[[], float]], float]]:
    """Calls functions in a process whose `effectful` is the one in `tree`."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(_import_from, tree).result()
        yield lambda function: pool.submit(function).result()


def _import_from(tree: str) -> None:
    sys.path.insert(0, tree)
    check(importlib.import_module("effectful").__path__[0], str(Path(tree, "effectful")), "the package to measure")
