"""The arguments that several kinds of page share, checked and put into the form in which they are stored."""

from collections.abc import Mapping

from ._asked import RESERVED
from .fields.options import offered
from .models.models import Choices


def checked_progress(progress: object) -> tuple[int, int] | None:
    match progress:
        case None:
            return None
        case (int(step), int(steps)) if 1 <= step <= steps:
            return step, steps
    raise ValueError(f"progress= takes this step's number and the number of steps, as in (2, 5), not {progress!r}.")


def checked_choices(choices: object) -> Choices | None:
    if choices is None:
        return None
    if not isinstance(choices, Mapping):
        raise TypeError(f"choices= takes {{field: {{value: label}}}}, not {type(choices).__name__}.")
    return {name: offered(options, f"choices[{name!r}]") for name, options in choices.items()} or None


def checked_context(context: Mapping[str, object] | None) -> dict[str, object] | None:
    if not context:
        return None
    if taken := RESERVED.intersection(context):
        raise ValueError(f"context= has the key {min(taken)!r}, which the page itself sets. Rename it.")
    return dict(context)
