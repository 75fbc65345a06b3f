"""Pages for the staff who support an app's runs.

- `app`: the ASGI app, which asks `allow` and then routes.
- `listing`, `standing`: the runs that fit a search, and the picture of a flow.
- `wording`: a run in words. Templates get nothing else of a run, and this has no answer and no visitor's address.
- `actions`: Retry, Cancel and Erase, with their safeguards and their log.
- `drawing`: the templates, the stylesheet and the headers.
"""

from .app import Allow, Console

__all__ = ["Allow", "Console"]
