"""What lowering keeps track of about the statement that it is working on."""

import ast
from dataclasses import dataclass, field


@dataclass
class Site:
    """One of the user's statements.

    Its temporaries are numbered by their place in it, whether or not each is needed, so that they keep their
    names when the statement is reworded or anything else in the function changes.
    """

    statement: ast.stmt
    parent: "Site | None"
    temporaries: int = 0
    holes: int = 0
    origins: dict[str, ast.expr] = field(default_factory=dict)  # what the user wrote, for each temporary
    loops: dict[str, ast.For | ast.AsyncFor] = field(default_factory=dict)  # by the variable of the iterator

    def temporary(self, prefix: str = "$") -> str:
        self.temporaries += 1
        return f"{prefix}{self.temporaries}"

    def origin(self, name: str) -> ast.expr | None:
        return self.origins.get(name) or (self.parent.origin(name) if self.parent else None)


@dataclass
class Hole:
    """One `await` or `yield` of the lowered function: the `rank`-th of its statement."""

    site: Site
    rank: int
    line: int
    yields: bool
