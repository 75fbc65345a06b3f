"""Random programs that use every statement, and the comparison of their runs with plain Python's."""

import copy
import sys
import textwrap
import warnings
from random import Random

from tests.compiler import actors
from tests.compiler.random_expressions import VARIABLES, Expressions
from tests.support.driving import MODES, Paused, drive, finish, imported, resume, start

HEADER = """\
from effectful import resumable
from tests.compiler.actors import A, B, C, F, P, Base, decorate, error, log, more

"""
_KINDS = ["A", "B", "C", "(B, C)", "Exception", "NameError"]
_PATTERNS = ["[a, b]", "[c, _, *rest]", "{'k': d, **rest}", "[a, b] | {'k': a, 'l': b}", "(tuple() as rest)", "[_, _]"]


def _indent(block):
    return textwrap.indent(block, "    ")


class Program(Expressions):
    def __init__(self, seed):
        random = Random(seed)
        super().__init__(random, closures=random.random() < 0.5)
        self.size = random.choice([0, 0, 1, 1, 2])  # of expressions: small ones leave room for control flow
        self.bare = random.random() < 0.5  # nothing but blocks and jumps, whose combinations are the hard part
        self.size *= not self.bare
        self.in_loop = self.in_handler = False
        self.may_return = self.may_return_value = True
        self.favourites = random.sample(_BLOCKS if self.bare else _COMPOUND, 3)
        self.source = self.assemble()

    def assemble(self):
        return HEADER + "@resumable\nasync def main(a, b):\n" + _indent(self.body())

    def body(self):
        prologue = "global g\nc, d, g = F(3), F(4), F(5)\n" if self.closures else "c = F(3)\nd = F(4)\n"
        if self.closures:
            self.readable.append("g")
            prologue += "h = lambda: F(0)\n"
        body = prologue + self.block(self.pick([2, 3, 3, 4]) - self.size // 2)
        return body + self.line("return F(§, a, c)" if self.may_return_value else "log(§, a, c)")

    def pause(self):
        return "await P(0)" if self.may_await else "pass"

    def is_valid(self):
        """Python has a few rules that the generator does not know, such as where `:=` may stand."""
        try:
            with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
                compile(self.source, "<program>", "exec")
        except SyntaxError:
            return False
        return True

    def line(self, template):
        return self.fill(template, self.size) + "\n"

    def block(self, depth, **changes):
        count = self.pick([1, 1, 2] if self.bare else [1, 1, 2, 2, 3])
        return self.within(lambda: "".join(self.statement(depth) for _ in range(count)), **changes)

    def suite(self, header, depth, **changes):
        return self.line(header + ":") + _indent(self.block(depth - 1, **changes))

    def maybe(self, header, depth, probability=0.4):
        return self.suite(header, depth) if self.chance(probability) else ""

    def statement(self, depth):
        if depth > 0 and self.chance(0.6):
            return self.pick(self.favourites if self.bare or self.chance(0.6) else _COMPOUND)(self, depth)
        return self.jump() if self.chance(0.5 if self.bare else 0.25) else self.simple()

    def jump(self):
        forms = ["raise error(§)", "raise error(§) from error(§)", "raise error() from None", "assert ¶, §"]
        forms += (["return §"] * 2 * self.may_return_value + ["return"]) * self.may_return
        forms += ["break", "continue"] * 2 * self.in_loop
        forms += ["raise"] * 2 * self.in_handler + ["raise e"] * (self.in_handler and self.closures)
        jump = self.line(self.pick(forms))
        return jump if self.chance(0.4) else self.line("if ¶:") + _indent(jump)

    def simple(self):
        name, depth = self.pick(VARIABLES), self.size + 1
        if self.bare:
            return self.line(self.pick(["log(§)", f"{name} = §", self.pause()]))
        if self.chance(0.25):
            return " = ".join(self.target(depth) for _ in range(self.pick([1, 1, 2]))) + self.line(" = §")
        forms = ["§", "log(§)", f"{name} = §", f"{name} += §", f"{name} += §", "§.x += §", "§[§] += §", "§[§:§] += §"]
        forms += ["del §.x, (§[§], §.y)", self.pick([f"del {name}", f"del §.x, {name}", "§.x: int", "§[§]: int = §"])]
        forms += [f"{name}: int = §"]
        forms += ["await P(0)", f"{name} = await P(§)"] * 2 * self.may_await + ["log(e)"] * self.in_handler
        if self.closures:
            forms += [
                "g += §",
                "log(h(), §, h())",
                f"{name} = {name} + F(h()) + §",
                f"h = lambda: {self.inner_value()}",
            ]
        return self.line(self.pick(forms))

    def branch(self, depth):
        return self.suite("if ¶", depth) + self.maybe("elif ¶", depth, 0.2) + self.maybe("else", depth)

    def loop(self, depth):
        header = self.pick(["while more()", "while more() and ¶", *[f"{self.loop_word()} {self.target(1)} in §"] * 3])
        if "in §" in header and not header.startswith("async") and self.chance(0.3):
            header = self.pick(["for rest, a in enumerate(§)", "for b, c in zip(§, [§, §])", "for d in {§: 1, §: 2}"])
        return self.suite(header, depth, in_loop=True) + self.maybe("else", depth)

    def manager(self, depth):
        items = [self.pick(["§", f"§ as {self.target(1)}"]) for _ in range(self.pick([1, 1, 1, 2]))]
        word = "async with " if self.may_await and self.chance(0.5) else "with "
        return self.suite(word + ", ".join(items), depth)

    def attempt(self, depth, word="except", **changes):
        text = self.suite("try", depth)
        if self.chance(0.5):
            text += _indent(self.line("raise error(§)"))
        for kind in self.random.sample(_KINDS, self.pick([1, 1, 2, 3])):
            kind = self.waited(kind) if self.chance(0.3) and (word == "except" or "\nexcept*" not in text) else kind
            text += self.suite(f"{word} {kind}{self.pick(['', ' as e'])}", depth, in_handler=True, **changes)
        if word == "except" and self.chance(0.3):
            text += self.suite("except", depth, in_handler=True)
        return text + self.maybe("else", depth, 0.3) + self.maybe("finally", depth, 0.3)

    def attempt_group(self, depth):
        return self.attempt(depth, "except*", in_loop=False, may_return=False)

    def cleanup(self, depth):
        return self.suite("try", depth) + self.suite("finally", depth)

    def match(self, depth):
        subject = self.pick(["[§, §]", "(§, §, §)", "{'k': §, 'l': §}"])
        cases = [f"case {pattern}{self.pick(['', ' if ¶'])}" for pattern in self.random.sample(_PATTERNS, 2)]
        cases += [self.pick(["case _", "case rest if ¶"])] * self.chance(0.5)
        return self.line(f"match {subject}:") + _indent("".join(self.suite(case, depth) for case in cases))

    def definition(self, depth):
        if not self.closures:
            return self.line("@decorate(§)\nclass K(Base, *[] if ¶ else (), k=§, **F(§)):\n    x = F(1)\nlog(K.x)")
        inside = {"in_loop": False, "in_handler": False, "may_return": True, "may_yield": False}
        prologue = (
            f"    nonlocal {', '.join(self.random.sample(VARIABLES, 4)[: self.pick([2, 4, 4])])}, h\n    global g\n"
        )
        if self.may_await and self.chance(0.4):
            body = _indent(self.block(depth - 1, **inside))
            return self.line("@resumable\nasync def sub(p=§):") + prologue + body + self.line("log(§, await sub(), §)")
        if self.chance(0.2):
            return self.line(f"@decorate(§)\nclass K(Base, k=§):\n    a = {self.inner_value()}\nlog(K.a)")
        body = self.block(0, may_await=False, **inside).replace("h()", "F()")
        header = "def h(p: § = §, *, q=§) -> §:" if sys.version_info < (3, 14) else "def h(p: a = §, *, q=§) -> b:"
        return self.line(f"@decorate(§)\n{header}") + prologue + _indent(body)


_BLOCKS = [Program.loop, Program.manager, Program.attempt, Program.attempt_group, Program.cleanup, Program.cleanup]
_COMPOUND = [*_BLOCKS, Program.loop, Program.branch, Program.match, Program.definition]


def _outcome(run):
    actors.LOG.clear()
    try:
        result = actors.show(run(actors.V(1), actors.V(2)))
    except Exception as error:
        result = f"raised {actors.show(error)}"
    return [*actors.LOG, result]


def _rehearsed(flow, *args):
    """At each suspension, run a copy for a few steps, and then go back to the original."""
    step = start(flow, *args)
    while type(step) is Paused:
        time, branch = len(actors.LOG), step
        actors.log("this sends the copy another way")
        try:
            for _ in range(3):
                branch = resume(branch) if type(branch) is Paused else branch
        except Exception:
            pass
        del actors.LOG[time:]
        step = finish(copy.copy(step.k).once())
    return step


def differences(source, folder, rehearse):
    """For each mode that does not do just what plain Python does, the first events that differ."""
    plain = {}
    exec(compile(source.replace("@resumable", ""), "<plain>", "exec"), plain)
    expected = _outcome(lambda *args: drive("native", plain["main"], *args))
    with imported(source, folder) as module:
        runs = {mode: _outcome(lambda *args, mode=mode: drive(mode, module.main, *args)) for mode in MODES}
        if rehearse:
            runs["twice"] = _outcome(lambda *args: _rehearsed(module.main, *args))
    return {
        mode: next((time, *pair) for time, pair in enumerate(zip(expected, events, strict=False)) if pair[0] != pair[1])
        for mode, events in runs.items()
        if events != expected
    }
