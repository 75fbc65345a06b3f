"""A site's own layout around the library's pages, and how to tell what a site's template is for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import jinja2
from jinja2 import nodes
from jinja2.runtime import Context
from markupsafe import Markup, escape

from .packaged import context_of

PACKAGED = "effectful/"
_PIECES = {"title": "title", "intro": "text", "problems": "invalid", "back": "back", "progress": "progress"}
_OF_THE_FORM = frozenset({"content", "fields", "field", "actions", "effectful_main"})


@dataclass
class Outline:
    """What the source of a template tells, with those that it extends and includes."""

    extends: set[str] = field(default_factory=set)
    blocks: set[str] = field(default_factory=set)
    reads: set[str] = field(default_factory=set)
    shows: set[str] = field(default_factory=set)
    """The variables that it reads outside the document's head, and `title` for a block of that name there."""
    opaque: bool = False
    """Whether it extends a template that is known only when it runs."""

    @property
    def builds_on_packaged(self) -> bool:
        return self.opaque or any(name.startswith(PACKAGED) for name in self.extends)


def outline_of(environment: jinja2.Environment, loader: jinja2.BaseLoader, name: str) -> Outline | None:
    """None if the site has no such template."""
    outline = Outline()
    seen: set[str] = set()

    def read(name: str, in_head: bool) -> bool:
        if name in seen:
            return True
        seen.add(name)
        try:
            tree = environment.parse(loader.get_source(environment, name)[0], name)
        except jinja2.TemplateNotFound:
            return False
        except RuntimeError:  # a loader of compiled templates
            outline.opaque = True
            return True
        kinds = (nodes.TemplateData, nodes.Name, nodes.Block, nodes.Extends, nodes.Include)
        bound = {node.name for node in tree.find_all(nodes.Name) if node.ctx != "load"}
        headed = {
            id(each)
            for block in tree.find_all(nodes.Block)
            if _is_in_head(block, tree)
            for each in block.find_all(kinds)
        }
        for node in tree.find_all(kinds):
            if isinstance(node, nodes.TemplateData):
                in_head = _still_in_head(node.data.lower(), in_head)
            elif isinstance(node, nodes.Name) and node.name not in bound:
                outline.reads.add(node.name)
                if not in_head and id(node) not in headed:
                    outline.shows.add(node.name)
            elif isinstance(node, nodes.Block):
                outline.blocks.add(node.name)
                if node.name == "title" and not in_head and not _is_in_head(node, tree):
                    outline.shows.add("title")
            elif isinstance(node, nodes.Extends | nodes.Include):
                constants = [node.template, *node.template.find_all(nodes.Const)]
                others = [
                    each.value for each in constants if isinstance(each, nodes.Const) and isinstance(each.value, str)
                ]
                for other in others:
                    found = read(other, in_head or id(node) in headed)
                    if isinstance(node, nodes.Extends):
                        outline.extends.add(other if found else PACKAGED + other.removeprefix(PACKAGED))
                outline.opaque |= isinstance(node, nodes.Extends) and not others
        return True

    return outline if read(name, in_head=False) else None


def _still_in_head(html: str, in_head: bool) -> bool:
    opened = max(html.rfind(tag) for tag in ("<head>", "<head ", "<title", "<meta"))
    closed = max(html.rfind(tag) for tag in ("</head>", "<body", "<main", "<h1", "<h2", "<div", "<p", "<form"))
    return in_head if opened == closed else opened > closed


def _is_in_head(block: nodes.Block, tree: nodes.Template) -> bool:
    """Where a template extends another, only a block's name tells where it goes."""
    return ("title" in block.name or block.name.endswith("head")) and tree.find(nodes.Extends) is not None


class Layout:
    """Gets the page as one block, less the pieces that it draws itself: a heading, the text, the errors or Back."""

    def __init__(self, template: jinja2.Template, slot: str, outline: Outline, base: jinja2.Template) -> None:
        self._template = template
        self._slot = slot
        self._outline = outline
        self._base = base
        self._drawn = frozenset(piece for piece, variable in _PIECES.items() if variable in outline.shows)

    def drawn(self, own: dict[str, object]) -> frozenset[str]:
        """`own` holds the site's variables. Where the layout reads one of those, it does not mean the page's."""
        return self._drawn and frozenset(
            piece for piece in self._drawn if piece == "title" or _PIECES[piece] not in own
        )

    @jinja2.pass_context
    def draw(self, page: Context) -> Markup:
        drawn, language = page["_drawn"], page["_language"]
        unused = [page.blocks["effectful_main"][0]]

        def slot(context: Context) -> Iterator[str]:
            """As in plain Jinja, the page's blocks can use the layout's, and what it has set or imported."""
            if not unused:
                return
            page.vars.update({name: value for name, value in around.vars.items() if name not in variables})
            page.blocks.update({name: blocks for name, blocks in around.blocks.items() if name not in ours})
            lang = f' lang="{language.tag}"' if language.tag else ""
            yield f'<div class="effectful"{lang} hx-history="false">\n'
            if page.get("_stylesheet") and drawn.isdisjoint(("back", "problems")):  # or it was made for these pages
                yield f'<link rel="stylesheet" href="{escape(page["_stylesheet"])}">\n'
            yield from unused.pop()(page)
            yield "</div>\n"

        variables = {**page.get_all(), **page["_own"], "_layout": None}
        if "title" in page:
            variables["title"] = page["title"] if "_" in self._outline.reads else page["_t"](page["title"])
        around, packaged = context_of(self._template, variables), self._base.blocks
        ours = {*packaged, *_OF_THE_FORM, self._slot}
        for name, blocks in page.blocks.items():
            if name != "title" and blocks[0] is packaged.get(name):  # the site has nothing to say in it
                continue
            if name not in _OF_THE_FORM and (name in drawn or name not in _PIECES or name == "title"):
                sites = [block for block in blocks if block is not packaged.get(name)]
                if name == "title" and not sites and "title" not in self._outline.reads:
                    sites = [_constant("".join(blocks[0](page)))]
                around.blocks[name] = [*sites, *around.blocks.get(name, ())]
        around.blocks[self._slot] = [slot, *around.blocks.get(self._slot, ())]
        html = "".join(self._template.root_render_func(around))
        around.blocks = {}  # the slot refers back to it, and would leave the whole request to the garbage collector
        if unused:
            raise jinja2.TemplateRuntimeError(
                f"The layout {self._template.name} did not draw a block named {self._slot!r}, so the page would be "
                f"empty. Name the block that is meant for it, as in layout='{self._template.name}#main'."
            )
        return Markup(html)


def _constant(html: str) -> Callable[[Context], Iterator[str]]:
    return lambda context: iter([html])
