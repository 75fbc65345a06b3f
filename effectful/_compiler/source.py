"""The source of functions: from a code object to its syntax, and from a module's name to its files."""

import __future__

import ast
import functools
import importlib
import linecache
import os
import sys
import sysconfig
import time
from collections.abc import Iterator
from dataclasses import dataclass
from types import CodeType
from typing import Any

from .assertions import explained
from .syntax import Function, outer_parts, parameters, parse, quietly, replace
from .versions import decorator_of, spellings, take_version

_modules: dict[str, dict[str, "Source"]] = {}  # by module name, then by file name: a notebook has many
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")})
_STARTED = time.time()


class NoSource(Exception):
    pass


def module_name(name: object) -> str:
    """A script is `__main__` also in the children that multiprocessing starts."""
    return "__main__" if name == "__mp_main__" else str(name)


@dataclass(eq=False)
class Definition:
    """A `def` or `lambda` in a source file."""

    source: "Source"
    node: Function
    qualname: str  # without the scopes of comprehensions, which only some versions have
    class_name: str | None
    version: int | None  # None if it is not written as a number, which `@resumable` refuses
    unit: Any = None  # the compiled form, once it has been made resumable

    @property
    def decorated(self) -> bool:
        """Whether `@resumable` is written above it."""
        return decorator_of(self.node, self.source.spellings) is not None

    @property
    def first_line(self) -> int:
        return min(node.lineno for node in (self.node, *getattr(self.node, "decorator_list", ())))

    @functools.cached_property
    def code(self) -> CodeType:
        """What Python compiles it to, for a function that this process has not met."""
        for code in _nested_code(self.source.code):
            if code.co_firstlineno == self.first_line and self in self.source.find(code):
                return code
        raise NoSource


class Source:
    """One file, parsed when first needed and kept, so that replacing it on disk does not affect this process."""

    def __init__(self, filename: str, lines: list[str], namespace: dict[str, Any]) -> None:
        self.filename = filename
        self.lines = lines
        self.namespace = namespace
        self.spec = namespace.get("__spec__")
        self.module = module_name(namespace.get("__name__"))
        self.tree = parse("".join(lines), filename)
        futures = (n for n in self.tree.body if isinstance(n, ast.ImportFrom) and n.module == "__future__")
        postponed = any(alias.name == "annotations" for node in futures for alias in node.names)
        self.flags = __future__.annotations.compiler_flag if postponed else 0
        self.doubtful = False  # read after its module had run, and perhaps edited in between
        self.definitions: dict[str, list[Definition]] = {}
        self._by_line: dict[int, list[Definition]] = {}
        self.spellings = spellings(self.tree)
        self._index(self.tree, "", None)

    def _index(self, node: ast.AST, prefix: str, class_name: str | None) -> None:
        inner, inner_class = prefix, class_name
        if isinstance(node, Function):
            qualname = prefix + getattr(node, "name", "<lambda>")
            definition = Definition(self, node, qualname, class_name, take_version(node, self.spellings))
            self.definitions.setdefault(definition.qualname, []).append(definition)
            self._by_line.setdefault(definition.first_line, []).append(definition)
            inner = f"{definition.qualname}.<locals>."
        elif isinstance(node, ast.ClassDef):
            inner, inner_class = f"{prefix}{node.name}.", node.name
        else:
            for child in ast.iter_child_nodes(node):
                self._index(child, prefix, class_name)
            return
        for child in outer_parts(node):
            self._index(child, prefix, class_name)
        for child in node.body if isinstance(node.body, list) else [node.body]:
            self._index(child, inner, inner_class)

    @functools.cached_property
    def code(self) -> CodeType:
        flags = ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
        tree = replace(self.tree, body=explained(self.tree.body, self.namespace, self.lines))
        with quietly():
            return compile(tree, self.filename, "exec", flags, dont_inherit=True)  # type: ignore[no-any-return]

    def find(self, code: CodeType) -> list[Definition]:
        """What the code was compiled from. If that may be one of several, they all do the same."""
        named = [
            each
            for each in self._by_line.get(code.co_firstlineno, ())
            if getattr(each.node, "name", "<lambda>") == code.co_name
            and len([a for a in parameters(each.node) if a not in (each.node.args.vararg, each.node.args.kwarg)])
            == code.co_argcount + code.co_kwonlyargcount
        ]
        if len(named) < 2:
            return named
        # Lambdas on one line: the innermost whose body holds one of the instructions.
        placed = [each for each in named if _holds_instruction(each.node.body, code)]
        return placed[-1:] or [each for each in named if _returns_the_constant(each.node, code)]

    def compiles_to(self, code: CodeType) -> bool:
        """Whether code that is running came from this text. Code inside a resumable function is known to."""
        compiled = (each.node for group in self._by_line.values() for each in group if each.unit)
        inside = any(node.lineno < code.co_firstlineno <= (node.end_lineno or 0) for node in compiled)
        return inside or code in _nested_code(self.code)

    def is_current(self) -> bool:
        """False once the file has been run again, or its module reloaded or imported afresh."""
        spec = getattr(sys.modules.get(self.module), "__spec__", None)
        latest = _modules[self.module][self.filename] is self
        return latest and (spec is None or self.spec is None or spec is self.spec)


def _returns_the_constant(function: Function, code: CodeType) -> bool:
    """Python 3.12 gives the one instruction of `lambda: 1` no columns."""
    if not isinstance(function, ast.Lambda):
        return False
    alone = ast.Expression(replace(function, args=ast.arguments([], [], None, [], [], None, [])))
    compiled = next(_nested_code(compile(alone, code.co_filename, "eval", dont_inherit=True)))
    return not code.co_names and (compiled.co_code, repr(compiled.co_consts)) == (code.co_code, repr(code.co_consts))


def _holds_instruction(body: Any, code: CodeType) -> bool:
    start, end = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
    return any(
        None not in (line, column) and start <= (line, column) and (end_line, end_column) <= end
        for line, end_line, column, end_column in code.co_positions()
    )


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _nested_code(constant)


def _source(filename: str, namespace: dict[str, Any], *, importing: bool) -> Source:
    files = _modules.setdefault(module_name(namespace.get("__name__")), {})
    known = files.get(filename)
    if known and (known.namespace is not namespace or known.spec is not namespace.get("__spec__")):
        known = None
    if known and not importing:
        return known
    linecache.checkcache(filename)
    lines = linecache.getlines(filename, namespace)
    if not lines:
        raise NoSource
    if known is None or (known.lines is not lines and known.lines != lines):
        try:
            known = Source(filename, lines, namespace)
        except SyntaxError:
            raise NoSource from None
        files.pop(filename, None)
        files[filename] = known
    known.doubtful = not importing and _modified_since_start(filename)
    return known


def _modified_since_start(filename: str) -> bool:
    try:
        return os.stat(filename).st_mtime > _STARTED
    except OSError:
        return False


def definition_of(code: CodeType, namespace: dict[str, Any], *, importing: bool = False) -> Definition:
    """With `importing`, the file is being run right now, and may differ from when it was last run."""
    source = _source(code.co_filename, namespace, importing=importing)
    found = source.find(code)
    if not found or (source.doubtful and not source.compiles_to(code)):
        raise NoSource
    return found[-1]


def was_made_resumable(code: CodeType) -> bool:
    """Whether plain code is that of a function which `@resumable` has compiled, so that a decorator bypasses that."""
    sources = (files[code.co_filename] for files in [*_modules.values()] if code.co_filename in files)
    return any(
        each.unit and each.decorated and each.first_line <= code.co_firstlineno <= each.node.lineno
        for source in sources
        for each in source.definitions.get(code.co_qualname, ())
    )


def was_read(name: str) -> bool:
    return module_name(name) in _modules


def is_installed(filename: str) -> bool:
    """Whether a file belongs to Python itself or to an installed package, as far as its path can tell."""
    return filename.startswith(_LIBRARIES) or "-packages" in filename


def sources_of(name: str) -> list[Source]:
    """The files of a module, newest first. It is imported if need be."""

    def current() -> list[Source]:
        return [source for source in reversed(_modules.get(module_name(name), {}).values()) if source.is_current()]

    if sources := current():
        return sources
    module = importlib.import_module(name)
    return current() or [_source(getattr(module, "__file__", None) or "", vars(module), importing=False)]
