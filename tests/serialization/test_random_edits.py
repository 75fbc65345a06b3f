"""Several random edits at once. Each statement keeps an identity that its text does not show, as the oracle."""

import collections
import dataclasses
import itertools
import os
import random
import re

import pytest

from effectful import StaleContinuation, dumps, loads
from tests.support.driving import SECRET, Paused, imported, resume, start

HEADER = """\
from effectful import resumable
from tests.support.driving import pause as page
@resumable
async def flow():
    got = []
"""
STEPS = [
    'await page("{words}")',
    'got.append(await page("{words}"))',
    'answer{n} = await page("{words}")',
    'if await page("{words}"): got.append({n})',
    'for _ in range(1): await page("{words}")',
]
OTHERS = ["got.append({n})", "value{n} = len(got)", "got.reverse()", "# {words}"]
FILLERS = ["your", "the", "please", "enter"]
PROGRAMS = int(os.environ.get("EDITED_PROGRAMS", "60"))


@dataclasses.dataclass(frozen=True)
class Statement:
    identity: int
    template: str
    words: str

    def __str__(self):
        return self.template.format(n=self.identity, words=self.words)


class Program:
    header, steps = HEADER, STEPS

    def __init__(self, seed):
        self.random, self.numbers = random.Random(seed), itertools.count()
        self.statements = [self.statement() for _ in range(self.random.randint(3, 10))]
        for _ in range(self.random.choice([0, 0, 1, 2])):  # identical twins
            self.insert(dataclasses.replace(self.random.choice(self.statements), identity=next(self.numbers)))

    def words(self):
        return " ".join([*self.random.sample(FILLERS, self.random.randint(0, 2)), f"topic{next(self.numbers)}"])

    def statement(self):
        templates = self.steps if self.random.random() < 0.65 else OTHERS
        return Statement(next(self.numbers), self.random.choice(templates), self.words())

    def source(self):
        return self.header + "".join(f"    {statement}\n" for statement in self.statements)

    def at(self, line):
        return self.statements[line - self.header.count("\n") - 1]

    def index(self):
        return self.random.randrange(len(self.statements))

    def insert(self, statement):
        self.statements.insert(self.random.randint(0, len(self.statements)), statement)

    def reword(self, change):
        old = self.statements[index := self.index()]
        self.statements[index] = dataclasses.replace(old, words=change(old.words))

    def polish(self):
        self.reword(lambda words: f"{words.capitalize()}, thanks")

    def rewrite(self):
        self.reword(lambda _: self.words())

    def add(self):
        self.insert(self.statement())

    def remove(self):
        if len(self.statements) > 1:
            del self.statements[self.index()]

    def move(self):
        self.insert(self.statements.pop(self.index()))

    def swap(self):
        one, other = self.index(), self.index()
        self.statements[one], self.statements[other] = self.statements[other], self.statements[one]

    def waiting(self, flow):
        """What there is to store, at each step."""
        paused = start(flow)
        while type(paused) is Paused:
            yield paused.k
            paused = resume(paused, mode="once")

    def step_of(self, k):
        return self.at(k.frames[0].line)


class GeneratorProgram(Program):
    header = HEADER.replace("async def", "def")
    steps = tuple(re.sub(r'await page\((".*?")\)', r"(yield \1)", step) for step in STEPS)

    def source(self):
        return f"{super().source()}    return\n    yield\n"

    def waiting(self, flow):
        for _ in (generator := flow()):
            yield generator

    def step_of(self, generator):
        return self.at(generator.gi_frame.f_lineno)


def stored_steps(program, folder):
    with imported(program.source(), folder, "edited") as module:
        for waiting in program.waiting(module.flow):
            yield program.step_of(waiting), dumps(waiting, secret=SECRET)


def in_disguise(step, found, old, new):
    """The two edits that give the very same text as a harmless one, so that no rule could tell."""
    if str(found) == str(step) or str(step) in [str(each) for each in old if each.identity == found.identity]:
        # A step that was identical has moved to where this one was.
        return same_place(step, old, new, found)
    # A step has gone, and a look-alike with new words has come in its place. That is what rewording looks like.
    gone = step.identity not in [each.identity for each in new]
    fresh = found.identity not in [each.identity for each in old]
    return gone and fresh and found.template == step.template and same_place(step, old, new, found)


def same_place(step, old, new, found):
    """Whether `found` is still after the nearest statement that `step` came after, or before the one it preceded."""
    both = {each.identity for each in old} & {each.identity for each in new} - {step.identity, found.identity}

    def sides(version, middle):
        order = [each.identity for each in version if each == middle or (each.identity in both and str(each)[0] != "#")]
        order = [None, *order, None]
        return order[order.index(middle.identity) - 1], order[order.index(middle.identity) + 1]

    return any(one == other for one, other in zip(sides(old, step), sides(new, found), strict=True))


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "edits", "floor"),
    [
        (Program, ["polish", "add"], 0.93),
        (Program, ["polish", "rewrite", "add", "remove"], 0.88),
        (Program, ["polish", "rewrite", "add", "remove", "move", "swap"], 0.82),
        (GeneratorProgram, ["polish", "rewrite", "add", "remove", "move", "swap"], 0.82),
    ],
)
def test_the_outcome_is_right_or_stale(kind, edits, floor, tmp_path):
    counts = collections.Counter()
    for seed in range(PROGRAMS):
        program = kind(seed)
        old, stored = list(program.statements), list(stored_steps(program, tmp_path))
        for _ in range(program.random.randint(1, 5)):
            getattr(program, program.random.choice(edits))()
        surviving = {each.identity for each in program.statements}
        with imported(program.source(), tmp_path, "edited"):
            for step, data in stored:
                try:
                    found = program.step_of(loads(data, secret=SECRET))
                except StaleContinuation:
                    counts["stale" if step.identity in surviving else "gone"] += 1
                    continue
                if found.identity == step.identity:
                    counts["right"] += 1
                else:
                    assert in_disguise(step, found, old, program.statements), (seed, step, found)
                    counts["disguised"] += 1
    assert counts["disguised"] <= 0.01 * counts["right"], counts
    assert counts["right"] >= floor * (counts["right"] + counts["stale"]), counts
