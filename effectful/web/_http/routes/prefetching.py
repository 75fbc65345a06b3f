"""A request that is made in case the visitor follows a link. It is declined, and nothing else is done for it.

Not only a start has effects. So have Back, a return from another site, and showing a page for the first time.
"""

from html import escape
from urllib.parse import urlencode

from ..._forms.wording.speech import Message, current_speech
from ..errors import Unavailable
from ..pages.problems import problem
from ..pages.responses import View, html_view
from ..requests.addresses import quoted
from ..requests.visitors import Visitor

_TURBO = b"x-sec-purpose"
_PURPOSES = frozenset({b"sec-purpose", _TURBO, b"purpose", b"x-purpose", b"x-moz"})
_HTMX = b"hx-preloaded"
_TELLING = _PURPOSES | {_HTMX}
_PAGE = (
    '<!doctype html><meta name="turbo-visit-control" content="reload"><title></title>'
    '<p class="effectful"><a href="{url}">{text}</a></p>'
)


def is_prefetch(visitor: Visitor) -> bool:
    headers = visitor.headers
    if headers.keys().isdisjoint(_TELLING) or visitor.scope["method"] == "POST":
        return False
    purposes = (headers.get(name, b"").lower() for name in _PURPOSES)
    return _HTMX in headers or any(b"prefetch" in each or each == b"preview" for each in purposes)


def declined(visitor: Visitor) -> View:
    """A browser drops a prefetch that fails, and asks again at the click.

    Turbo shows whatever it has got, so it gets a page that makes it ask again. The link is for a frame or an element
    that a prerendered page has loaded.
    """
    if visitor.wants_json:
        return problem("prefetch", 503, Unavailable.title, "This address cannot be prefetched.")
    scope = visitor.scope
    query = "&".join(filter(None, [scope["query_string"].decode("latin-1"), urlencode(visitor.parameters)]))
    url = quoted(scope["path"]) + "?" * bool(query) + query
    html = _PAGE.format(url=escape(url), text=escape(current_speech().say(Message("Continue"))))
    shown = _TURBO in visitor.headers or (visitor.by_htmx and _HTMX not in visitor.headers)
    return html_view(html, 200 if shown else 503)
