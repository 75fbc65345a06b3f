"""The first release, out of the repository's history, as a contender."""

import contextlib
import importlib
import multiprocessing
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.support.release import ROOT, unpack_release

from .figures import Compare, Figure, Line, Target
from .rounds import check

_WITHIN = Target(Compare.COST, 1.1)


def line(work: str, ours: Figure | str, theirs: Figure | str, target: Target = _WITHIN) -> Line:
    return Line(work, ours, "the release", theirs, target, "release")


@contextlib.contextmanager
def unpacked() -> Iterator[str]:
    """A folder that has the release's `effectful` and nothing else."""
    with tempfile.TemporaryDirectory(prefix="effectful-benchmark-") as folder:
        unpack_release(folder)
        shutil.rmtree(Path(folder, "tests"))
        yield folder


@contextlib.contextmanager
def process(tree: str | None) -> Iterator[Callable[[Callable[[], float]], float]]:
    """Calls functions in a process whose `effectful` is the one in `tree`, or today's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(_import_from, tree or str(ROOT)).result()
        yield lambda function: pool.submit(function).result()


def _import_from(tree: str) -> None:
    sys.path.insert(0, tree)
    check(importlib.import_module("effectful").__path__[0], str(Path(tree, "effectful")), "the package to measure")
