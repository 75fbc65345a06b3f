"""Random generators, with `yield` in every position, and programs that use them in every way.

A program runs its generator to the end, so that nothing is left to the collector.
"""

import textwrap

from tests.compiler.random_programs import HEADER, Program

_HELPERS = """\
import contextlib
from tests.compiler.actors import unless_closing

@resumable
def Y(value):
    try:
        got = yield value
        log("got", got)
    except A:
        yield F("caught")
    finally:
        log("inner finally")
    return F(value)

"""

# `~` is `await` for an async generator, and `^` the `a` that its methods begin with.
_STEPPING = """
it = generator(a, b)
first = True
while more() or more():
    await P(0)
    try:
        n = log("step") % 8
        if n == 0:
            log(~it.^throw(error()))
        elif n == 1 and not first:
            log("closing")
            log(~it.^close())
        else:
            log(~it.^send(None if first else await P(F(n))))
    except BaseException as raised:
        log(raised, getattr(raised, "value", None))
    first = False
"""
_LOOPING = """
it = generator(a, b)
@for item in it:
    log(await P(item))
    if not more():
        log(~^next(it, "nothing"))
"""
_MANAGING = """
manager = contextlib.%contextmanager(generator)(a, b)
it = manager.gen
@with manager as value:
    try:
        log(await P(value))
    finally:
        log("leaving")
    if not more():
        raise error()
"""
_MAIN = """
@resumable
async def main(a, b):
    try:
{}
    except BaseException as raised:
        log(raised)
    log("closing")
    for _ in range(200):
        try:
            log(~it.^throw(GeneratorExit()))
        except BaseException as raised:
            return raised
"""


class GeneratorProgram(Program):
    def __init__(self, seed):
        self.is_async = bool(seed % 2)
        super().__init__(seed)

    def assemble(self):
        self.may_await, self.may_yield, self.may_return_value = self.is_async, True, not self.is_async
        body = self.body() + f"{self.yielded('a')}\n"
        word = "async " * self.is_async
        use = textwrap.indent(self.pick([_STEPPING, _STEPPING, _LOOPING, _MANAGING]), " " * 8)
        main = _MAIN.format(use.replace("@", word).replace("%", word.strip()))
        main = main.replace("~", "await " * self.is_async).replace("^", "a" * self.is_async)
        return f"{HEADER}{_HELPERS}@resumable\n{word}def generator(a, b):\n{textwrap.indent(body, '    ')}{main}"

    def waited(self, text):
        if not self.may_yield or not self.chance(0.3):
            return super().waited(text)
        return f"F(({self.yielded(text)}))"

    def pause(self):
        return self.yielded("F()") if self.may_yield and (not self.may_await or self.chance(0.6)) else super().pause()

    def yielded(self, text):
        if self.is_async:
            return f"yield unless_closing({text})"
        return ("yield {}" if self.chance(0.6) else self.pick(_DELEGATING)).format(text)


_DELEGATING = ["yield from Y({})", "yield from Y({})", "yield from F({})", "yield from [{}]"]
