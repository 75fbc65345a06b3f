"""A history as the source of a test."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from .spelling import Spelling


@dataclass(eq=False)
class Line:
    text: str = ""
    blocks: list[str] = field(default_factory=list)
    """The context managers around it, outermost first."""
    needed: bool = True
    after: list[str] = field(default_factory=list)
    """What later moves have turned out to need from that moment: a second tab, or an event's name."""

    def written(self) -> list[str]:
        statements = [*(f"with {each}:" for each in self.blocks), self.text] if self.needed else []
        return [*("    " * depth + each for depth, each in enumerate(statements)), *self.after]


class Script:
    """`Script(None)` takes the same calls and spells nothing, for the histories that nobody will read."""

    def __init__(self, spelling: Spelling | None) -> None:
        self._spelling = spelling
        self._setup: list[str] = []
        self._driver = ""
        self._lines: list[Line] = []
        self._blocks: list[str] = []
        self._names: set[str] = set()

    def name(self, stem: str) -> str:
        """For a new variable."""
        name, number = stem, 1
        while name in self._names or (self._spelling and self._spelling.is_taken(name)):
            number += 1
            name = f"{stem}{number}"
        self._names.add(name)
        return name

    def spell(self, value: object) -> str:
        return self._spelling.of(value) if self._spelling else ""

    def call(self, function: str, *arguments: object, **options: object) -> str:
        if not self._spelling:
            return ""
        named = [f"{name}={self.spell(value)}" for name, value in options.items() if value is not None]
        return f"{function}({', '.join([*map(self.spell, arguments), *named])})"

    def callback(self, function: object, *arguments: str) -> str:
        return self._spelling.called(function, *arguments) if self._spelling else ""

    def begin(self, setup: Line | None, driver: str) -> None:
        self._setup, self._driver = [setup.text] if setup else [], driver

    def add(self, text: str) -> Line:
        self._lines.append(line := Line(text, [*self._blocks]))
        return line

    @contextmanager
    def block(self, manager: str) -> Iterator[None]:
        self._blocks.append(manager)
        try:
            yield
        finally:
            self._blocks.pop()

    def source(self, flow: str) -> str:
        assert self._spelling
        body = [each for line in self._lines for each in line.written()]
        test = f"test_{re.sub(r'[^0-9A-Za-z_]', '', flow)}_history"
        history = self.name("history")
        imports = self._spelling.imports("import asyncio", "from effectful.testing import Driver")
        return "\n".join(
            [
                *([*imports, "", ""] if imports else []),
                f"async def {history}():",
                *(f"    {line}".rstrip() for line in (*self._spelling.definitions, *self._setup)),
                f"    async with {self._driver} as driver:",
                *(f"        {line}" for line in body),
                "",
                "",
                f"def {test}():",
                f"    asyncio.run({history}())",
            ]
        )
