"""What generated programs play with. Each use of these is logged, with the exception that is being handled.

Nothing here has state but the log and the iterators, so cutting the log back undoes a rehearsal.
"""

import sys
import zlib

from effectful import resumable
from tests.support.driving import pause

LOG = []


class A(Exception):
    pass


class B(Exception):
    def __init__(self, *, code):
        super().__init__(code)


class C(A):
    pass


def show(value, depth=0):
    """A description that has no side effect, and is the same in every run."""
    if isinstance(value, V):
        return f"v{value.n}"
    if isinstance(value, BaseException):
        return _show_error(value, depth)
    if isinstance(value, list | tuple):
        return f"{type(value).__name__}({', '.join(show(each, depth) for each in value)})"
    if isinstance(value, set):
        return str(sorted(map(show, value)))
    if isinstance(value, dict):
        return "dict" + show(list(value.items()))
    if isinstance(value, slice):
        return "slice" + show([value.start, value.stop, value.step])
    if value is UnboundLocalError:  # a variable that closures share is a free one in a restored frame
        return "NameError"
    return getattr(value, "__qualname__", None) or repr(value)


def _show_error(error, depth):
    if depth > 3:
        return "..."
    inside = error.exceptions if isinstance(error, BaseExceptionGroup) else error.args * isinstance(error, A | B)
    return show(type(error)) + show([inside, error.__context__, error.__cause__, error.__suppress_context__], depth + 1)


def log(*event):
    """Record an event, and return a number that depends on it and on the time."""
    LOG.append(f"{show(event)} in {show(sys.exception())}")
    return zlib.crc32(f"{len(LOG)} {LOG[-1]}".encode()) >> 4


def F(*args, **keywords):
    return V(log("F", args, keywords))


def more():
    return len(LOG) < 300 and log("more") % 4 > 0


def error(value=None):
    n = log("error", value)
    plain = [A(n), B(code=n), C(n)]
    return [*plain, ExceptionGroup("g", plain), ExceptionGroup("g", [A(n), ExceptionGroup("h", plain[1:])])][n % 5]


def risky(*event):
    if (n := log(*event)) % 23 == 0:
        raise error()
    return n


def _operation(name):
    return lambda *args, **keywords: V(log(name, args, keywords))


class V:
    """An immutable value that supports every operation."""

    def __init__(self, n):
        vars(self)["n"] = n

    def __reduce__(self):
        return V, (self.n,)

    def __hash__(self):
        return self.n

    def __eq__(self, other):
        return isinstance(other, V) and self.n == other.n

    def __bool__(self):
        return log("bool", self) % 2 == 0

    def __contains__(self, item):
        return log("in", self, item) % 2 == 0

    def __repr__(self):
        return f"r{log('repr', self) % 10}"

    def __format__(self, spec):
        return f"f{log('format', self, spec) % 10}"

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return V(log("getattr", self, name))

    def keys(self):
        return [f"k{log('keys', self)}"]

    def __iter__(self):
        return Items(log("iter", self), 2)

    def __aiter__(self):
        return Items(n := log("aiter", self), n % 3)

    def __enter__(self):
        return V(risky("enter", self))

    def __exit__(self, kind, raised, traceback):
        return V(risky("exit", self, kind, raised))

    @resumable
    async def __aenter__(self):
        return V(await P(risky("aenter", self)))

    @resumable
    async def __aexit__(self, kind, raised, traceback):
        await P(log("aexit", self, kind, raised))
        return V(log("left", raised))

    __add__, __iadd__, __neg__, __lt__, __gt__, __call__ = map(_operation, ["+", "+=", "-", "<", ">", "call"])
    __getitem__, __setitem__, __delitem__, __setattr__, __delattr__ = map(
        _operation, ["[]", "[]=", "del[]", ".=", "del."]
    )


class Items:
    def __init__(self, n, left):
        self.n, self.left = n, left

    def __iter__(self):
        return self

    def __next__(self):
        log("next", self.n, self.left)
        if not self.left:
            raise StopIteration
        self.left -= 1
        return V(self.n + self.left)

    @resumable
    async def __anext__(self):
        await P(self.n)
        for item in self:
            return item
        raise StopAsyncIteration


class Base:
    def __init_subclass__(cls, **keywords):
        log("subclass", cls, keywords)


def decorate(value):
    """A decorator that, unlike a call of `V`, leaves the function usable."""
    log("decorator", value)
    return _decorate


def _decorate(target):
    log("decorate", target, getattr(target, "__defaults__", None), getattr(target, "__kwdefaults__", None))
    return target


@resumable
async def P(value):
    """Suspend, and then return the value or sometimes raise."""
    await pause()
    risky("resumed", value)
    return value


def unless_closing(value):
    """An async generator that yields during `aclose` can be neither used nor ended afterwards, so it must not."""
    if any(event.startswith("tuple('closing')") for event in LOG):
        raise A(0)
    if any(event.startswith("tuple('leaving')") for event in LOG):  # its context manager is about to close it
        log("closing")
    return value
