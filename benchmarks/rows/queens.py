"""All the solutions of 8 queens by multi-shot continuations, beside aleff."""

import asyncio
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from effectful import Continuation, Effect, handle, perform, resumable

from ..boards import Board, safe, solutions
from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, check, cpu_each, interleave


@dataclass
class Choose(Effect[int]):
    options: int


@resumable
async def row_by_row(size: int) -> list[Board]:
    board: Board = ()
    for _ in range(size):
        column = await perform(Choose(size))
        if not safe(board, column):
            return []
        board = (*board, column)
    return [board]


async def every(effect: Choose, k: Continuation) -> list[Board]:
    boards = []
    for option in range(effect.options):
        boards += await k(option)
    return boards


def solve(size: int) -> list[Board]:
    boards: list[Board] = asyncio.run(handle({Choose: every}, row_by_row, size))
    return boards


def measure(scale: Scale) -> Iterator[Line]:
    size = 8 if scale.rounds > 1 else 6
    expected = solutions(size)

    def aleff(*options: str) -> float:
        command = [sys.executable, "-m", "benchmarks.peers.aleff_queens", str(size), *options]
        return float(subprocess.check_output(command))

    contenders = {"loop": cpu_each(scale, lambda: check(solve(size), expected, "our boards"))}
    if not (skipped := scale.lacks(package="aleff")):
        contenders |= {"aleff": aleff, "quiet": partial(aleff, "--no-diagnostics")}
    times = {name: Figure(values, "ms") for name, values in interleave(scale, contenders).items()}
    work, theirs = f"{size} queens by multi-shot continuations", skipped or times["aleff"]
    yield Line(work, times["loop"], "aleff", theirs, Target(Compare.GAIN, 1.5, 4))
    yield Line(work, times["loop"], "aleff after `disable_c_warnings()`", skipped or times["quiet"])
