"""The pages of a task list and of an item list. To a client each is a choice, where no option at all means going on.

Both are stored by position, under their names in `effectful.web`.
"""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from ..._runs.answers.fingerprints import digest
from ..._runs.flow.parts import parts_on
from ..._runs.questions import Answers, Invalid
from ..._runs.steps.step import running
from ..._runs.storage.ids import random_text
from .._asked import _Choice
from ..fields.options import NOT_OFFERED
from ..showing import json
from ..wording.speech import Message, current_speech, own

GO_ON, ADD, CHANGE, REMOVE = "", "add", "change", "remove"
CHOSEN, NEW_ITEM = "_chosen", "_item"
"""The names under which a choice is kept. So it can be given again, but fills nothing in."""
_ITEM_ID = re.compile(r"[\w-]{8}", re.ASCII)


class _Overview(_Choice[Any]):
    reviewed = False
    template = ""
    default_title = ""

    def __init__(self, title: str | None, text: str | None, submit: str, *more: Any) -> None:
        self.title, self.text, self.submit = title, text, submit
        self._fields = title, text, submit, *more

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._fields

    def _actions(self) -> list[tuple[str, str, str]]:
        """For each: its value to a program, what its button sends, and its label."""
        raise NotImplementedError

    def _may_go_on(self) -> bool:
        raise NotImplementedError

    @cached_property
    def _all(self) -> list[tuple[str, str, str]]:
        return [*self._actions(), (GO_ON, GO_ON, self.submit)]

    @property
    def options(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(value for value, _, _ in self._all)

    @cached_property
    def offers(self) -> list[tuple[str, str]]:
        return [(sent, label) for _, sent, label in self._all]

    @property
    def heading(self) -> str:
        return self.default_title if self.title is None else own(self.title)

    def identity(self) -> str:
        return self.template

    def look(self) -> str:
        """Not of the parts: each has vouched for itself by the time that this page could be passed over."""
        return digest(f"{self.heading} {self.text} {self.submit} {self._may_go_on()}")

    def recalled(self, answers: Answers, initial: Answers | None) -> Answers:
        return {}

    def remember(self, answers: Answers) -> Answers:
        return {"choice": [self._sent(answers)]} if "choice" in answers and self._offers(self._sent(answers)) else {}

    def from_json(self, data: Mapping[str, object]) -> Answers:
        return super().from_json(data) if json.without_commands(data) else {}

    def from_value(self, value: object) -> Answers:
        """An option's label will do for it."""
        say = current_speech().say
        found = [sent for option, sent, _ in self._all if option == value]
        found = found or [sent for sent, label in self.offers if value in (label, say(label))]
        return {"choice": found if len(found) == 1 else ["?"]}

    def _sent(self, answers: Answers) -> str:
        return str((answers.get("choice") or answers.get(CHOSEN) or [GO_ON])[-1])

    def _offers(self, sent: str) -> bool:
        raise NotImplementedError

    def _checked(self, answers: Answers) -> str:
        if refused := json.refusals(answers):
            raise Invalid(**refused)
        if not self._offers(sent := self._sent(answers)):
            raise Invalid(NOT_OFFERED)
        return sent

    def _drawn(self, invalid: Invalid | None, **more: object) -> dict[str, object]:
        unplaced = invalid.fields if invalid else {}
        return self._variables(invalid, unplaced, title=self.heading, submit=self.submit) | more


class _Tasks(_Overview):
    template = "choose_task.html"
    default_title = Message("Your tasks")

    def __init__(self, title: str | None, text: str | None, submit: str, place: str, done: Mapping[str, bool]) -> None:
        super().__init__(title, text, submit, place, done)
        self._place, self._done = place, done
        self.context = {"tasks": done}

    def _actions(self) -> list[tuple[str, str, str]]:
        return [(title, digest(title), own(title)) for title in self._done]

    def _offers(self, sent: str) -> bool:
        return sent == GO_ON or sent in map(digest, self._done)

    def _may_go_on(self) -> bool:
        return all(self._done.values())

    async def parse(self, answers: Answers) -> Answers:
        sent = self._checked(answers)
        if sent == GO_ON and running.get():
            for title, done in self._done.items():
                if not (done or await parts_on(self._place, digest(title))):  # another tab may have done it since
                    raise Invalid(Message("Complete all the tasks before you continue."))
        return {CHOSEN: [sent]}

    def variables(self, answers: Answers | None, invalid: Invalid | None) -> dict[str, object]:
        tasks = [{"title": own(title), "value": digest(title), "completed": done} for title, done in self._done.items()]
        return self._drawn(invalid, tasks=tasks)

    def as_json(self, answers: Answers | None) -> dict[str, object]:
        say = current_speech().say
        tasks = [{"value": title, "title": say(own(title)), "completed": done} for title, done in self._done.items()]
        return super().as_json(None) | {"tasks": tasks}


class _Items(_Overview):
    template = "choose_item.html"
    default_title = Message("Your list")

    def __init__(
        self, title: str | None, text: str | None, ids: str, labels: Sequence[str], at_least: int, at_most: int | None
    ) -> None:
        """`ids` is one text, with a space between them, since that is quickest to store."""
        super().__init__(title, text, "Continue")
        self._fields = title, text, ids, labels, at_least, at_most
        self._ids, self._labels, self._at_least, self._at_most = ids.split(), labels, at_least, at_most
        self.context = {"items": labels}

    @property
    def _add(self) -> str | None:
        """The label of the button, if there is room."""
        if self._at_most is not None and len(self._ids) >= self._at_most:
            return None
        return Message("Add another") if self._ids else Message("Add")

    def _items(self) -> list[dict[str, str]]:
        say = current_speech().say
        return [
            {"label": say(own(label)), CHANGE: f"{CHANGE}:{item}", REMOVE: f"{REMOVE}:{item}"}
            for item, label in zip(self._ids, self._labels, strict=True)
        ]

    def _actions(self) -> list[tuple[str, str, str]]:
        speech = current_speech()
        verbs = {CHANGE: speech.say(Message("Change")), REMOVE: speech.say(Message("Remove"))}
        actions = [
            (item[action], item[action], own(f"{verb}{speech.language.colon}{item['label']}"))
            for item in self._items()
            for action, verb in verbs.items()
        ]
        return [*actions, (ADD, ADD, self._add)] if self._add else actions

    def _offers(self, sent: str) -> bool:
        if sent == ADD:
            return self._add is not None
        action, _, item = sent.partition(":")
        return sent == GO_ON or (action in (CHANGE, REMOVE) and item in self._ids)

    def from_value(self, value: object) -> Answers:
        return {**super().from_value(value), NEW_ITEM: [random_text(6)]}

    def _may_go_on(self) -> bool:
        return self._refusal() is None

    def _refusal(self) -> str | None:
        if len(self._ids) < self._at_least:
            return Message("Add at least {count} item.", "Add at least {count} items.", count=self._at_least)
        if self._at_most is not None and len(self._ids) > self._at_most:  # tabs have added them side by side
            return Message("Keep at most {count} item.", "Keep at most {count} items.", count=self._at_most)
        return None

    async def parse(self, answers: Answers) -> Answers:
        sent = self._checked(answers)
        if sent == GO_ON and (refusal := self._refusal()):
            raise Invalid(refusal)
        if sent != ADD:
            return {CHOSEN: [sent]}
        # Each showing of the page names a new item, so two tabs add two, and a double click adds one.
        named = str((answers.get(NEW_ITEM) or [""])[-1])
        return {CHOSEN: [sent], NEW_ITEM: [named if _ITEM_ID.fullmatch(named) else random_text(6)]}

    def variables(self, answers: Answers | None, invalid: Invalid | None) -> dict[str, object]:
        return self._drawn(invalid, items=self._items(), add=self._add, new_item=random_text(6))

    def as_json(self, answers: Answers | None) -> dict[str, object]:
        return super().as_json(None) | {"items": self._items()}
