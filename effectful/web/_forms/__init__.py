"""`ask` and `choose`: pages made from a model, or from a few options.

Both are plain functions that hand a question to `_pose`, so they leave no frame in a continuation.
"""

from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping
from enum import Enum
from typing import Any, TypeVar, overload

from .._runs.flow.pages import _pose, checked_buttons, must_await
from ._asked import _Choice, _Form
from .arguments import checked_choices, checked_context, checked_progress
from .fields.options import offered
from .fields.text import fold
from .models.sheets import Sheet
from .wording.languages import EXACT

__all__ = ["ask", "choose"]

T = TypeVar("T")
OptionT = TypeVar("OptionT", bound=str | int | Enum)


def ask(
    model: type[T],
    /,
    *,
    initial: T | Mapping[str, object] | None = None,
    title: str | None = None,
    text: str | None = None,
    submit: str = "Continue",
    buttons: Iterable[str] = (),
    choices: Mapping[str, Mapping[Any, object]] | None = None,
    progress: tuple[int, int] | None = None,
    check: Callable[[T], Awaitable[None] | None] | None = None,
    template: str = "form.html",
    context: Mapping[str, object] | None = None,
    review: bool = True,
) -> Coroutine[Any, Any, T]:
    """Show a form for a pydantic model or a dataclass until it is valid, and return the instance.

    `initial`, an instance or a mapping of some fields, fills the form in. Each of `buttons` skips validation and
    raises `Pressed`. `choices` gives a field its options, as `{field: {value: label}}`. `progress=(2, 5)` shows
    "Step 2 of 5". `check(value)`, sync or async, runs once the model is valid, and raises `Invalid` to show the form
    again. `context` holds more variables for `template`. All of these are stored with the page.
    `review=False` leaves the page off a review.
    """
    if check is not None and not callable(check):
        raise TypeError(f"check= takes a function, not {type(check).__name__}. Pass it without calling it.")
    question = _Form(model, None, title, text, submit, check, template, checked_context(context))
    question.buttons, question.progress = checked_buttons(buttons), checked_progress(progress)
    question.choices, question.reviewed = checked_choices(choices), bool(review)
    schema = question.schema
    if initial is not None:
        try:
            question.initial = schema.write(initial, "", EXACT)
        except TypeError as error:
            raise TypeError(f"initial= does not fit the form. {error}") from None
    if schema.has_rows and (section := Sheet.to_show(schema, None, question.initial).overflow()):
        raise ValueError(
            f"ask() can show {len(section.rows)} rows of {model.__name__}.{section.name}, but it starts with more. "
            "Give the field a max_length that allows them."
        )
    return must_await("ask", _pose(question))


@overload
def choose(
    options: Mapping[T, object],
    /,
    *,
    title: str | None = ...,
    text: str | None = ...,
    progress: tuple[int, int] | None = ...,
    template: str = ...,
    context: Mapping[str, object] | None = ...,
    review: bool = ...,
) -> Coroutine[Any, Any, T]: ...
@overload
def choose(
    *options: OptionT,
    title: str | None = ...,
    text: str | None = ...,
    progress: tuple[int, int] | None = ...,
    template: str = ...,
    context: Mapping[str, object] | None = ...,
    review: bool = ...,
) -> Coroutine[Any, Any, OptionT]: ...
def choose(
    *options: Any,
    title: str | None = None,
    text: str | None = None,
    progress: tuple[int, int] | None = None,
    template: str = "choose.html",
    context: Mapping[str, object] | None = None,
    review: bool = True,
) -> Coroutine[Any, Any, Any]:
    """Show a button for each option, and return the one that is pressed.

    The options are strings, integers or enum members, or else one mapping from each value to its label.
    `review=False` leaves the page off a review, as suits a menu.
    """
    question = _Choice(options, title, text, template, checked_context(context), None, checked_progress(progress))
    question.reviewed = bool(review)
    if len(options) == 1 and isinstance(options[0], Mapping):
        labels = offered(options[0], "choose()")
        question.options, question.labels = tuple(labels), tuple(labels.values())
        if not question.offers:
            raise ValueError("choose() got an empty mapping. With nothing to offer, tell the visitor so instead.")
    else:
        _check_options(question)
    return must_await("choose", _pose(question))


def _check_options(question: _Choice[Any]) -> None:
    if not question.options:
        raise TypeError('choose() needs at least one option, as in choose("Pay", "Cancel").')
    for option in question.options:
        if not isinstance(option, str | int | Enum):
            raise TypeError(
                f"choose() takes strings, integers or enum members, or one mapping, not {option!r}. "
                "To offer all of a list or an enum, unpack it: choose(*options)."
            )
    seen = set()
    for _, label in question.offers:
        key = fold(label)
        if not key:
            raise ValueError("choose() got a blank option. Give every button a label.")
        if key in seen:
            raise ValueError(
                f"choose() got two options labelled {label!r}. Make them differ in more than case or spacing."
            )
        seen.add(key)
