"""Asking a question, and committing."""

import contextlib
import functools
from collections.abc import Callable, Coroutine, Iterable, Mapping
from typing import Any, TypeVar

from effectful import NotSerializable, resumable, shift0

from ..questions import Question
from ..steps.sealing import seal_with
from ..steps.step import current_step, running
from ..steps.suspensions import FLOW, Checkpoint, Refill, Suspension

T = TypeVar("T")


@resumable
async def _pose(question: Question[T]) -> T:
    waiting = current_step().ask(question)
    await shift0(FLOW, waiting)
    answer: T | Refill = await current_step().answer(question)
    if isinstance(answer, Refill):  # this resume goes no further, and the page's own continuation serves the next
        await shift0(FLOW, answer.instead_of)
    assert not isinstance(answer, Refill)
    return answer


async def own_page(page: Callable[[str], Any], kind: str, buttons: Iterable[str]) -> Callable[..., Suspension]:
    """What to suspend with, at a page that the flow makes itself."""
    labels = checked_buttons(buttons)
    page_id, frozen = await current_step().make(kind, page, labels)
    return functools.partial(Suspension, page_id, kind, None, frozen, labels, None)


def sealed_drawing(drawing: object, bindings: Iterable[tuple[str, object]]) -> bytes | None:
    """None outside a step, or if it cannot be stored."""
    with contextlib.suppress(NotSerializable):
        return seal_with(step.run, drawing, bindings) if (step := running.get()) else None
    return None


def commit() -> Coroutine[Any, Any, str]:
    """The point of no return. Returns an idempotency key, which a retry after a crash or an error gets too.

    One branch of the run passes. The others stop here, and all earlier pages lead to the newest from now on.
    """
    current_step()
    return must_await("commit", _commit())


@resumable
async def _commit() -> str:
    key: str = await shift0(FLOW, Checkpoint)
    await current_step().arrive()
    return key


def must_await(name: str, coroutine: Coroutine[Any, Any, T]) -> Coroutine[Any, Any, T]:
    """Python only warns of a forgotten `await`, and `choose(...) == "Cancel"` would go on to the payment."""
    if step := running.get():
        step.promised.append((name, coroutine))
    return coroutine


def checked_buttons(buttons: Iterable[str]) -> tuple[str, ...]:
    if buttons == ():
        return ()
    if isinstance(buttons, str | Mapping) or not isinstance(buttons, Iterable):
        raise TypeError(f'buttons= takes a list of labels, as in buttons=["Cancel"], not {buttons!r}.')
    labels = tuple(buttons)
    for label in labels:
        if not isinstance(label, str):
            raise TypeError(f"buttons= takes strings, not {label!r}.")
        if not label.strip() or any(character < " " for character in label):  # a browser would not send it back as is
            raise ValueError(f"buttons= has {label!r}. Give every button a label of one line.")
        if labels.count(label) > 1:
            raise ValueError(f"buttons= has {label!r} twice.")
    return labels
