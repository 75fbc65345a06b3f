"""Saying how a search has ended, and what to do about it."""

from .errors import Inconclusive, Unrepeatable
from .graph import Node, Refusal
from .plan import Plan
from .report import counted
from .scene import Sight
from .search import LONGEST, Different, Failure
from .spelling import Spelling


def failed(plan: Plan, failure: Failure, test: str, spelling: Spelling, *, is_shortest: bool) -> AssertionError:
    size = f"{counted(failure.length, 'move')} and {counted(failure.surprises, 'surprise')}"
    notes = []
    if not is_shortest:
        notes.append("The time ran out while a history with fewer moves was being looked for.")
    if failure.history.has_sent_default and not isinstance(failure.error, AssertionError):
        notes.append("Events were sent with the value None. To send other values, or none at all, pass outside=.")
    if spelling.locals:
        notes.append(
            f"The test needs these locals of the function that explores: {', '.join(sorted(spelling.locals))}."
        )
    if spelling.nameless:
        notes.append(f"In place of `...`, put: {', '.join(spelling.nameless)}.")
    headline = f"{plan.name} fails after {size}. {failure.history.culprit} raised {_in_words(failure.error)}"
    error = AssertionError("\n\n".join([headline, f"```python\n{test}\n```", *notes]))
    error.__cause__ = failure.error
    return error


def unrepeatable(plan: Plan, different: Different, test: str) -> Unrepeatable:
    before, now = different.path[-1].sight, different.now
    if isinstance(now, BaseException):
        change = f"It passed before, and then it raised {_in_words(now)}"
    elif now is None or before is None:
        change = "It failed once, and then it did not fail in that way."
    else:
        change = f"At first it led to {_seen(before)}, and then to {_seen(now)}."
    advice = "setup() has left something behind" if plan.setup else "Pass a setup= that puts the app's state back"
    error = Unrepeatable(
        f"{plan.name} acts differently on the same history. {advice}, unless the flow depends on chance or on the "
        f"real time. {change}\n\n```python\n{test}\n```"
    )
    error.__cause__ = now if isinstance(now, BaseException) else None
    return error


def out_of_time(plan: Plan, histories: int, surprises: int, *, has_loops: bool) -> Inconclusive:
    bounds = [f"surprises={surprises - 1}, which has passed"] if surprises else []
    if len(plan.visitors) > 1:
        bounds.append(f"visitors={len(plan.visitors) - 1}")
    if has_loops and plan.turns > 1:
        bounds.append(f"turns={plan.turns - 1}")
    advice = f"Lower a bound to {', or to '.join(bounds)}" if bounds else "Give fewer answers="
    return Inconclusive(
        f"{plan.name} was not explored to the end in {plan.seconds:g} s. No fault was found in "
        f"{counted(histories, 'history')}, with up to {counted(surprises, 'surprise')}. {advice}, or raise seconds=."
    )


def too_long(plan: Plan) -> Inconclusive:
    return Inconclusive(f"{plan.name} has a history of more than {LONGEST} moves. Explore its parts one by one.")


def never_at_rest(plan: Plan) -> Inconclusive:
    return Inconclusive(
        f"at_rest() could never be asked, because the timers of {plan.name} do not stop. Use always=, or raise turns=."
    )


def impassable(node: Node, refusal: Refusal) -> Inconclusive:
    model = getattr(refusal.page.model, "__name__", "Model")
    problems = "; ".join(f"{name}: {text}" if name else text for name, text in refusal.page.errors.items())
    whose = "The made-up answers" if refusal.is_made_up else "Those in answers="
    return Inconclusive(
        f"explore() needs an example of {model} that the form at {node.place} accepts, as in "
        f"answers={{{model}: [{model}(...)]}}. {whose} were refused. {problems}"
    )


def unanswerable(failure: Failure) -> Inconclusive:
    error = Inconclusive(
        f"explore() needs an example of the fields that the page at {failure.history.guessed} is answered with, as in "
        f'answers={{suspend: [{{"code": "7"}}]}}. Without any, the flow raised {_in_words(failure.error)}'
    )
    error.__cause__ = failure.error
    return error


def _in_words(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def _seen(sight: Sight) -> str:
    pages = [
        f"{f'{page.type} at {page.place}' if page.place else page.type} {wording.strip()!r}" if page else "a refusal"
        for page, wording in zip(sight.pages, sight.wording, strict=True)
    ]
    return f"{' and '.join(pages) or 'no page'} in {counted(sight.calls, 'step')}"
