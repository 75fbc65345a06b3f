"""Lowering statements, so that loop iterators, context managers and handled exceptions are in locals.

A statement without an `await` is left alone. Most constructs are rewritten from a template into simpler ones,
which are then lowered in their turn. What remains around a resume point is only `if`, `while`, `for`, `with`,
`match` and `try`, with no `await` in their headers.
"""

import ast

from . import assignments, handlers, loops, managers
from .lowering import Lowering
from .sites import Site
from .syntax import NOWHERE, Block, Def, awaits, code, expression, note, parameters, replace, walk_here


class Statements(Lowering):
    def __init__(self, private: set[str]) -> None:
        super().__init__(private)
        self._parent: Site | None = None

    def function(self, function: Def) -> Block:
        deleted: set[str | None] = set()
        for node in walk_here(*function.body):
            if isinstance(node, ast.ExceptHandler):
                deleted.add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Del):
                deleted.add(node.id)
        self.assigned |= {a.arg for a in parameters(function)} - deleted
        for statement in function.body:
            self.statements([statement])
            if isinstance(statement, ast.Assign):
                self.assigned |= {t.id for t in statement.targets if isinstance(t, ast.Name)} - deleted
        return self.out

    def statements(self, block: Block) -> None:
        for node in block:
            if not awaits(node):
                self.out.append(node)
            elif note(node, "generated"):
                self._statement(node)
            else:
                outer = self._parent
                self.site = self._parent = Site(node, outer)
                self._statement(node)
                self._parent = outer
                self.site = outer or self.site

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign() | ast.AnnAssign() | ast.AugAssign() | ast.Delete():
                assignments.lower(self, node)
            case ast.Expr(value=ast.expr() as value) | ast.Return(value=ast.expr() as value):
                self.out.append(replace(node, value=self.leading(value)))
            case ast.Raise():
                error, cause = self.operands([node.exc, node.cause])
                self.out.append(replace(node, exc=error, cause=cause))
            case ast.Assert():
                error = expression("rt.AssertionError", node)
                fail = code("raise E(M)", node, E=error, M=node.msg) if node.msg else code("raise E", node, E=error)
                fail = [replace(fail[0], asserting=True)]
                self.rewrite("if __debug__:\n if not TEST: FAIL", node, TEST=node.test, FAIL=fail)
            case ast.If():
                test = self.test(node.test)
                self.out.append(replace(node, test=test, body=self.nested(node.body), orelse=self.nested(node.orelse)))
            case ast.While() | ast.For() | ast.AsyncFor():
                loops.lower(self, node)
            case ast.With() | ast.AsyncWith():
                managers.lower(self, node)
            case ast.Try() | ast.TryStar():
                handlers.lower(self, node)
            case ast.Match():
                self._match(node)
            case ast.FunctionDef() | ast.AsyncFunctionDef():
                self.out.append(self.definition(node))
            case ast.ClassDef():
                decorators, bases, keywords = self.arguments(node.decorator_list, node.bases, node.keywords)
                self.out.append(replace(node, decorator_list=decorators, bases=bases, keywords=keywords))
            case _:
                raise SyntaxError(f"`await` is not supported in a {type(node).__name__} statement")

    def _match(self, node: ast.Match) -> None:
        subject = self.value(node.subject)
        if not awaits(*(case.guard for case in node.cases)):
            cases = [replace(case, body=self.nested(case.body)) for case in node.cases]
            self.out.append(replace(node, subject=subject, cases=cases))
            return
        with self.variable("$match") as name:  # holds the subject until a case has been chosen
            self.site.origins[name] = node.subject
            self.emit("NAME = (SUBJECT,)", node.subject, NAME=name, SUBJECT=subject)
            for case in node.cases:
                at = case.pattern
                body = code("NAME = None\nBODY", NOWHERE, NAME=name, BODY=case.body)
                if case.guard:
                    body = code("if GUARD: BODY", case.guard, GUARD=case.guard, BODY=body)
                cases = [replace(case, guard=None, body=self.nested(body))]
                attempt = ast.copy_location(ast.Match(expression("NAME[0]", at, NAME=name), cases), at)
                self.emit("if NAME: ATTEMPT", NOWHERE, NAME=name, ATTEMPT=[attempt])
