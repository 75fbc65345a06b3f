"""What the engine needs from a page that asks something, and what it is told of an answer."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

from effectful import EffectError

from .spools import Spool
from .uploads import Upload

T_co = TypeVar("T_co", covariant=True)

Answers: TypeAlias = Mapping[str, Sequence[str | Upload]]
"""A submitted form, by input name. A file input that was left empty is absent."""

# A submission with one of these fields does something other than answer its page.
BACK = "_back"
BUTTON = "_button"
CHANGE = "_change"  # its value is the id of a page that a review lists
CARRY_ON = "_carry_on"  # from a stale page
EXTEND = "_extend"  # asks for more time. Its value is how many extensions the page said were left, or empty.
ADD, REMOVE = "_add", "_remove"  # the value is the name of a list, or of a row

# These say something about the answers that they are among.
LANGUAGE = "_language"  # what they are written in. Without it, that is the language of the page.
PROGRAMS = "x-exact"  # the language of JSON
REFUSED = "_refused"  # names and messages in turn, for the JSON values that no text can stand for
FIELDS = "_fields"  # those that their form had, which tells an unticked box from one that was added since

KEPT = ".kept"
"""An input `<name>.kept` whose value is `Upload.key` stands for that upload, unless a new file is picked."""


class Invalid(EffectError):
    """Raised by a check to show the form again: `Invalid("message")` or `Invalid(field="message")`."""

    def __init__(self, message: str | None = None, /, **fields: str) -> None:
        super().__init__("; ".join([message, *fields.values()] if message else fields.values()))
        self.message = message
        self.fields = fields


class Question(Protocol[T_co]):
    """A question is stored with the continuation and the page, so it holds little, and its class keeps its name."""

    @property
    def template(self) -> str: ...

    @property
    def title(self) -> str | None: ...

    @property
    def text(self) -> str | None: ...

    @property
    def reviewed(self) -> bool:
        """Whether a review lists it."""

    @property
    def heading(self) -> str:
        """Its title, or what it has in place of one."""

    @property
    def buttons(self) -> tuple[str, ...]: ...

    @property
    def initial(self) -> Answers | None: ...

    def shown(self) -> "Question[T_co]":
        """As much of it as drawing needs."""

    def identity(self) -> str:
        """Which question this is, whatever its wording."""

    def look(self) -> str:
        """A digest of all that the visitor sees."""

    def secrets(self) -> tuple[str, ...]:
        """The names of its password fields."""

    def inputs(self) -> list[str]:
        """The names of those that are no secret."""

    def wording(self) -> list[str]:
        """Its texts as they were written."""

    def from_json(self, data: Mapping[str, Any]) -> Answers: ...

    def edit(self, answers: Answers) -> Answers | None:
        """If the submission only adds or removes a row: the answers to show."""

    async def parse(self, answers: Answers) -> T_co:
        """The value that the flow gets, or `Invalid`."""

    def understood(self, value: Any, answers: Answers) -> Answers:
        """To keep beside the answers for a review, if the value may be other than what was typed."""

    def without_consent(self, answers: Answers) -> Answers:
        """For filling the page in with what was given to one that read differently."""

    def remember(self, answers: Answers) -> Answers:
        """The answers that may be stored and shown again: only known fields, and no passwords."""

    def recalled(self, answers: Answers, initial: Answers | None) -> Answers:
        """Earlier answers, to show again. One that was left as `initial` had it follows what the flow fills in now."""


class Submission(NamedTuple):
    digest: str
    """Equal for equal answers, however they were encoded. Keyed, since it is stored and may cover a password."""
    answers: Answers
    files: Mapping[str, Spool] = {}
    data: Mapping[str, Any] | None = None
    """A JSON object, which only the question can turn into answers."""
    unusable: Exception | None = None
    """Why it cannot answer a question, though a page that the flow made may make sense of it."""

    def field(self, name: str) -> str | None:
        values = self.answers.get(name)
        return str(values[-1]) if values else None

    def to(self, question: Question[Any]) -> Answers:
        return self.answers if self.data is None else question.from_json(self.data)
