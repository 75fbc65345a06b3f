"""`task_list` and `item_list`: a page from which the visitor goes into parts of several pages, and comes back."""

from collections.abc import Awaitable, Callable, Coroutine, Mapping
from typing import Any, TypeVar

from effectful import resumable

from ..._runs.answers.fingerprints import digest
from ..._runs.flow.pages import _pose, must_await
from ..._runs.flow.parts import Part, Subflow, _Board, _board, _run_part
from ..._runs.questions import Answers
from .._asked import _Choice
from ..wording.speech import Message, current_speech, own
from .overviews import ADD, CHANGE, CHOSEN, GO_ON, NEW_ITEM, _Items, _Tasks

T = TypeVar("T")

_ITEMS = "items"  # the one shelf of an item list


def task_list(
    tasks: Mapping[str, Callable[[], Awaitable[Any]]],
    /,
    *,
    title: str | None = None,
    text: str | None = None,
    submit: str = "Continue",
) -> Coroutine[Any, Any, dict[str, Any]]:
    """Show parts to be done in any order, each with its status. Each is a `@resumable` function without arguments.

    Returns `{title: result}` once all are done and the visitor goes on. Each part is a `section`.
    """
    if not isinstance(tasks, Mapping) or not tasks:
        raise TypeError('task_list() takes a mapping with a subflow for each title, as in {"About you": about_you}.')
    for name, subflow in tasks.items():
        if not isinstance(name, str) or not name.strip():
            raise TypeError(f"task_list() needs a title for each part, not {name!r}.")
        _check_subflow("task_list", subflow)
    return must_await("task_list", _task_list(dict(tasks), title, text, submit))


def item_list(
    subflow: Callable[[], Awaitable[T]],
    /,
    *,
    label: Callable[[T], str] | None = None,
    at_least: int = 0,
    at_most: int | None = None,
    title: str | None = None,
    text: str | None = None,
) -> Coroutine[Any, Any, list[T]]:
    """Let the visitor add, change and remove items, each asked for by `subflow()`. Returns their results in order.

    `label(result)` names an item on the list, and heads its answers on a review. Each item is a `section`.
    """
    _check_subflow("item_list", subflow)
    if label is not None and not callable(label):
        raise TypeError(f"label= takes a function of an item, as in `lambda person: person.name`, not {label!r}.")
    if type(at_least) is not int or at_least < 0:
        raise ValueError(f"at_least= takes a number of items, not {at_least!r}.")
    if at_most is not None and (type(at_most) is not int or at_most < max(at_least, 1)):
        raise ValueError(f"at_most= takes a number of items from {max(at_least, 1)} up, not {at_most!r}.")
    return must_await("item_list", _item_list(subflow, label or "", at_least, at_most, title, text))


def _check_subflow(caller: str, subflow: object) -> None:
    if not callable(subflow):
        if isinstance(subflow, Coroutine):
            subflow.close()
        raise TypeError(
            f"{caller}() takes a @resumable function, not {type(subflow).__name__}. "
            "Pass it without calling it, and give it arguments with functools.partial."
        )


@resumable
async def _task_list(tasks: dict[str, Subflow], title: str | None, text: str | None, submit: str) -> dict[str, Any]:
    board = await _board()
    while True:
        done = await _tasks_done(board, tasks)
        if outdated := [name for name in done if not board.is_current(done[name], board.inputs(tasks[name]))]:
            name = outdated[0]
            await _run_part(board, digest(name), digest(name), tasks[name], name, done[name].version)
            continue
        answers = await _show(board, _Tasks(title, text, submit, board.place, {name: name in done for name in tasks}))
        if chosen := [name for name in tasks if answers[CHOSEN] == [digest(name)]]:
            name = chosen[0]
            await _run_part(board, digest(name), digest(name), tasks[name], name)
            continue
        done = await _tasks_done(board, tasks)
        if all(name in done and board.is_current(done[name], board.inputs(tasks[name])) for name in tasks):
            results = await board.finish([(digest(name), digest(name), done[name]) for name in tasks])
            if results is not None:
                return dict(zip(tasks, results, strict=True))


async def _tasks_done(board: _Board, tasks: Mapping[str, Subflow]) -> dict[str, Part]:
    """Each task has a shelf of its own."""
    return {name: part for name in tasks for part in (await board.parts(digest(name))).values()}


@resumable
async def _item_list(
    subflow: Subflow,
    label: Callable[[Any], str] | str,
    at_least: int,
    at_most: int | None,
    title: str | None,
    text: str | None,
) -> list[Any]:
    board = await _board()
    while True:
        items, inputs = await board.parts(_ITEMS), board.inputs(subflow)
        if outdated := [item for item in items if not board.is_current(items[item], inputs)]:
            item = outdated[0]
            await _run_part(board, _ITEMS, item, subflow, label, items[item].version)
            continue
        shown = _outline(items)
        answers = await _show(board, _Items(title, text, " ".join(items), _labels(items), at_least, at_most))
        action, _, item = str(answers[CHOSEN][0]).partition(":")
        if action == ADD:
            await _run_part(board, _ITEMS, str(answers[NEW_ITEM][0]), subflow, label)
            continue
        items, inputs = await board.parts(_ITEMS), board.inputs(subflow)
        if action == GO_ON:  # if another tab has changed the list, the visitor sees that first
            if _outline(items) == shown and all(board.is_current(part, inputs) for part in items.values()):
                named = zip(items.items(), _labels(items), strict=True)
                results = await board.finish(
                    [(_ITEMS, item, part._replace(label=name)) for (item, part), name in named]
                )
                if results is not None:
                    return results
        elif item not in items:
            pass  # another tab has removed it
        elif action == CHANGE:
            await _run_part(board, _ITEMS, item, subflow, label)
        elif await _confirm_removal(board, item, _labels(items)[list(items).index(item)]):
            await board.put(_ITEMS, item, None)


def _labels(items: Mapping[str, Part]) -> list[str]:
    say = current_speech().say
    return [
        part.label.strip() or str(say(Message("Item {number}", number=number)))
        for number, part in enumerate(items.values(), 1)
    ]


def _outline(items: Mapping[str, Part]) -> str:
    return digest("\0".join([*items, *(part.label for part in items.values())]))


@resumable
async def _show(board: _Board, overview: _Tasks | _Items) -> Answers:
    with board.section(""):
        answers: Answers = await _pose(overview)
    await board.answered(answers)
    return answers


@resumable
async def _confirm_removal(board: _Board, item: str, label: str) -> bool:
    title = Message("Are you sure you want to remove {label}?", label=own(label))
    question = _Choice(("yes", "no"), title, labels=(Message("Yes"), Message("No")), reviewed=False)
    with board.section("", f"removing {item}"):
        return await _pose(question) == "yes"
