"""A value that the request lends to a flow is the resuming request's, and nothing else is replaced."""

import dataclasses
import enum
import functools
import itertools
import threading
from datetime import date
from functools import partial

import pytest

from effectful import Prompt, SharedValueWarning, dumps, loads, reset, resumable
from effectful._serialization.lending import NotLent, lending
from tests.support.driving import SECRET, Paused, finish, pause, start


class Role(enum.Enum):
    ADMIN = 1
    GUEST = 2


class Session:
    def __init__(self, name):
        self.name, self.lock = name, threading.Lock()

    def whose(self):
        return self.name


@dataclasses.dataclass
class Holder:
    held: object

    def __call__(self):
        return self.held

    @resumable
    async def show(self):
        await pause()
        return self.held

    @resumable
    async def echo(self, value):
        await pause()
        return value


def visit(flow, *values):
    """Each value is one request's `dep`."""
    step = start(partial(flow, dep=values[0]))
    for old, new in itertools.pairwise(values):
        with lending(flow, {"dep": old}):
            data = dumps(step.k, secret=SECRET)
        with lending(flow, {"dep": new}):
            step = finish(loads(data, secret=SECRET).once(None))
    assert type(step) is not Paused
    return step


def identity(value):
    return value


def checker(value):
    return lambda: value


@dataclasses.dataclass
class Question:
    title: object
    check: object


@resumable
async def pose(question):
    await pause()
    await pause()
    return question.check()


def ask(*, title=None, check):
    return pose(Question(title, check))


@resumable
async def leaf(first, second=None, *, third=None):
    await pause()
    await pause()
    return first, second, third


@resumable
async def middle(value, other):
    return await leaf(other, third=value)


def retried(function):
    @functools.wraps(function)
    async def wrapper(*args, **kwargs):
        try:
            return await function(*args, **kwargs)
        except LookupError:
            return args, kwargs

    return wrapper


@resumable
@retried
async def wrapped(dep, fail=False):
    await pause()
    await pause()
    if fail:
        raise LookupError
    return dep


PAIRS = [(True, False), (None, 1), (1, 2), ("en", "de"), (Role.ADMIN, Role.GUEST), ((), (1,)), (date.min, date.max)]
FOLLOWED = []
OLD = object()


def followed(flow):
    """The flow has two pages, and returns the lent value and then one that it got elsewhere."""
    FOLLOWED.append(flow)
    return flow


def elsewhere():
    return OLD


@followed
@resumable
async def parameter(dep):
    own = elsewhere()
    await pause()
    await pause()
    return dep, own


@followed
@resumable
async def copied(dep):
    own = dep
    await pause()
    await pause()
    return dep, own


@followed
@resumable
async def closure(dep):
    own = elsewhere()
    both = lambda: (dep, own)  # noqa: E731
    await pause()
    await pause()
    return both()


@followed
@resumable
async def local_subflow(dep):
    @resumable
    async def inner(own):
        return await leaf(dep, own)

    return (await inner(elsewhere()))[:2]


@followed
@resumable
async def operand(dep):
    checker(lambda: dep)
    return (dep, elsewhere(), await leaf(0))[:2]


@followed
@resumable
async def positional(dep):
    return (await leaf(dep, elsewhere()))[:2]


@followed
@resumable
async def two_deep(dep):
    own, _, lent = await middle(other=elsewhere(), value=dep)
    return lent, own


@followed
@resumable
async def picked_at_run_time(dep):
    for step in [middle]:
        own, _, lent = await step(dep, elsewhere())
    return lent, own


@followed
@resumable
async def in_a_comprehension(dep):
    return [await leaf(dep, own) for own in [elsewhere()]].pop()[:2]


@followed
@resumable
async def awaited_later(dep):
    coroutine = leaf(dep, elsewhere())
    return (await coroutine)[:2]


@followed
@resumable
async def through_a_partial(dep):
    step = partial(leaf, dep)
    return (await step(elsewhere()))[:2]


@followed
@resumable
async def through_a_prompt(dep):
    return (await reset(Prompt("inner"), leaf, dep, elsewhere()))[:2]


@followed
@resumable
async def method(dep):
    holder = Holder(elsewhere())
    await pause()
    return await Holder(0).echo(dep), holder.held


@followed
@resumable
async def decorated(dep):
    return await wrapped(dep), elsewhere()


@followed
@resumable
async def kept_by_a_decorator(dep):
    (lent,), _ = await wrapped(dep, fail=elsewhere() or True)
    return lent, elsewhere()


@followed
@resumable
async def check_with_a_partial(dep):
    own = partial(identity, elsewhere())
    return await ask(title=own, check=partial(identity, dep)), own()


@followed
@resumable
async def check_made_earlier(dep):
    check = partial(identity, value=dep)
    return await ask(check=check), elsewhere()


@followed
@resumable
async def check_with_a_closure(dep):
    return await ask(check=lambda: dep), elsewhere()


@followed
@resumable
async def check_from_a_factory(dep):
    own = checker(elsewhere())
    return await ask(check=checker(dep)), own()


@followed
@resumable
async def assigned_only_afterwards(dep):
    dep, own, _ = await leaf(dep, elsewhere())
    return dep, own


@pytest.mark.parametrize(("old", "new"), PAIRS)
@pytest.mark.parametrize("flow", FOLLOWED, ids=lambda flow: flow.__name__)
def test_a_value_without_identity_is_refreshed_and_its_twin_is_not(flow, old, new, monkeypatch):
    monkeypatch.setitem(globals(), "OLD", old)
    assert visit(flow, old, old, new) == (new, old)
    assert visit(flow, old, new, new) == (new, old)


def test_the_flow_itself_may_be_decorated():
    assert visit(wrapped, True, True, False) is False


@resumable
async def everywhere(dep):
    holder, listed, bound, call = Holder(dep), [dep], dep.__eq__, partial(identity, dep)
    got = await leaf(dep)
    return dep, holder.held, listed[0], bound.__self__, call(), got[0]


@pytest.mark.parametrize("make", [Session, lambda name: {"name": name}, lambda name: [name]])
def test_an_object_is_known_wherever_it_is(make):
    last = make("third")
    assert [each is last for each in visit(everywhere, make("first"), make("second"), last)] == [True] * 6


@resumable
async def reassigned(dep):
    dep = True
    await pause()
    return dep


def test_a_reassigned_parameter_is_the_flows_own():
    assert visit(reassigned, True, False) is True


@resumable
async def perhaps_reassigned(dep):
    if dep is None:
        dep = True
    await pause()
    return dep


@resumable
async def in_a_callable(dep):
    return await ask(check=Holder(dep))


@resumable
async def in_a_default(dep):
    return await ask(check=lambda dep=dep: dep)


@resumable
async def in_a_receiver(dep):
    return await Holder(dep).show()


@resumable
async def in_a_list(dep):
    return await leaf([dep])


def forward(value):
    return leaf(0, value)


@resumable
async def through_a_plain_function(dep):
    return await forward(dep)


@pytest.mark.parametrize(
    "flow", [perhaps_reassigned, in_a_callable, in_a_default, in_a_receiver, in_a_list, through_a_plain_function]
)
def test_a_value_that_cannot_be_followed_is_reported(flow):
    with pytest.raises(SharedValueWarning, match="dependency `dep`") as caught:
        visit(flow, True, False)
    assert caught.value.variable == "dep"


@resumable
async def as_data(dep):
    order = Holder([dep]).held
    await ask(title=dep, check=dict)
    return order


def test_data_made_from_a_value_is_the_flows_own():
    assert visit(as_data, "en", "de", "de") == ["en"]


def test_values_apart_from_a_continuation():
    old, new = {"dep": Session("old")}, {"dep": Session("new")}
    with lending(parameter, old | {"unused": Session("")}) as loan:
        data = dumps({"call": old["dep"].whose}, secret=SECRET)
    assert loan.used == {"dep"}
    with lending(parameter, new):
        assert loads(data, secret=SECRET)["call"]() == "new"
    with lending(parameter, None):
        assert repr(loads(data, secret=SECRET)) == "{'call': <the request's dep.whose>}"
    with lending(parameter, {"other": 1}), pytest.raises(NotLent, match="`dep`") as caught:
        loads(data, secret=SECRET)
    assert caught.value.name == "dep"
    with pytest.raises(NotLent):
        loads(data, secret=SECRET)


@pytest.mark.parametrize(("flow", "with_k"), [(check_with_a_closure, False), (check_made_earlier, True)])
def test_a_question_apart_from_its_continuation(flow, with_k):
    k = start(flow, True).k
    with lending(flow, {"dep": True}):
        dumps(k if with_k else None, secret=SECRET)
        data = dumps(k.frames[-2].variables["question"], secret=SECRET)
    with lending(flow, {"dep": False}):
        assert loads(data, secret=SECRET).check() is False


def test_a_continuation_from_before_the_parameter_was_a_dependency():
    data = dumps(start(copied, "old").k, secret=SECRET)
    with lending(copied, {"dep": "new"}):
        assert loads(data, secret=SECRET).frames[0].variables == {"dep": "new", "own": "old"}
