"""`section`: saying what some questions are about."""

from contextlib import AbstractContextManager

from ..answers.fingerprints import fingerprint
from ..answers.sections import SectionBlock
from ..steps.step import running


def section(title: str, *, key: object = None) -> AbstractContextManager[None]:
    """A `with` block whose questions are about one thing. `key`, or else the title, says which.

    The title heads their answers on a review. Entering the same section again, from anywhere, fills its questions in,
    and what is answered then replaces its rows.
    """
    if not isinstance(title, str) and type(title).__str__ is object.__str__:  # a lazy string will do
        raise TypeError(f"section() takes a title, not {type(title).__name__}. Give the thing itself as key=.")
    if (label := fingerprint([str(title) if key is None else key])) is None:
        raise TypeError(f"section() cannot tell one {type(key).__name__} from another. As key=, give an id or a name.")
    return _Section(str(title), label)


class _Section(SectionBlock):
    """Stored under this name in `effectful.web`."""

    def __enter__(self) -> None:
        super().__enter__()
        if step := running.get():
            step.asking.entered.append(self.id)
