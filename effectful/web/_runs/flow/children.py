"""What a flow does to other runs: `send` and `spawn`. Both leave only if the step is stored."""

import inspect
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from dataclasses import dataclass, field
from typing import Any

from .. import outbox, starting
from ..errors import TooMuch
from ..events import sending
from ..events.streams import checked_name
from ..state import Child, Message
from ..steps.sealing import INHERITED
from ..steps.step import Step, current_step
from ..storage.records import FUNCTION, START
from ..storage.run import StoredRun
from .pages import must_await


@dataclass(frozen=True)
class _Child:
    """A run that `spawn` has started. Stored flows name this class in `effectful.web`."""

    id: str
    url: str | None = field(compare=False, repr=False)
    """With a user, a path that leads only them to it. Without one, a link for an e-mail. None without a route."""
    parent: str = field(repr=False)


def send(name: str, value: object = None, *, id: object = None) -> Coroutine[Any, Any, None]:
    """As `flows.send`, but stored with this step: it happens once, after the step's transaction, or not at all.

    Earlier pages are retired, as by `commit()`.
    """
    return must_await("send", _send(current_step(), checked_name(name, "send"), value, sending.checked_id(id)))


async def _send(step: Step, name: str, value: object, event_id: str | None) -> None:
    runtime, messages = step.run.runtime, step.batch.messages
    data = sending.sealed_value(runtime, name, value)
    if event_id is not None:
        await sending.check_room(runtime, name, sum(each.target == name for each in messages))
    messages.append(Message(Message.SEND, name, data, event_id))


def spawn(
    flow: Callable[..., Awaitable[object]],
    arguments: Mapping[str, object] | None = None,
    *,
    user: object = None,
    detach: bool = False,
) -> Coroutine[Any, Any, _Child]:
    """Start `flow(**arguments)` as a child run of `user`, once this step is stored. Earlier pages are retired.

    The result has `id` and `url`, and stands for a name in `receive` and `receive_any`. The child lives as long as this
    run, and is cancelled when that ends, unless it is detached or has an unfinished commit.
    """
    step = current_step()
    step.need_background("spawn")
    if not callable(flow):
        if inspect.iscoroutine(flow):
            flow.close()
        raise TypeError(f"spawn() takes the flow's function and a dict of its arguments, not {flow!r}")
    return must_await("spawn", _spawn(step, flow, arguments or {}, user, detach))


async def _spawn(
    step: Step, flow: Callable[..., Any], arguments: Mapping[str, object], user: object, detach: bool
) -> _Child:
    parent, runtime, batch = step.run, step.run.runtime, step.batch
    if len(parent.state.children) + len(batch.children) >= parent.limits.children:
        raise TooMuch("children", parent.limits.children)
    child = StoredRun(runtime, step.new_child_id())
    launch = runtime.host.launch(flow, arguments, user, child.id, step.addressee.home)
    inherited = parent.unseal(INHERITED, parent.status.inherited) if parent.status.inherited else ()
    caller = runtime.host.absent(launch.route, launch.home, "", launch.user)
    starting.prepare(child, caller, starting.Start(launch.route, None, inherited))
    child.status.parent, child.status.detached = parent.id, detach
    child.first_records[START] = record = child.seal(START, dict(launch.arguments))
    if len(record) > child.limits.state_size:
        raise TooMuch("state_size", child.limits.state_size)
    if not launch.routed:
        child.first_records[FUNCTION] = child.seal(FUNCTION, flow)
    batch.messages.append(outbox.spawning(parent, child))
    batch.children[child.id] = Child.DETACHED if detach else Child.ATTACHED
    return _Child(child.id, launch.url, parent.id)
