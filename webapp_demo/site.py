"""What all the flows share.

It needs no settings. A deployment sets EFFECTFUL_STORE, EFFECTFUL_SECRET (several are separated by commas, with the
newest last) and EFFECTFUL_BASE_URL. DEMO_SECONDS is how long a seat is held, how soon a manager is reminded, and the
length of a subscription's month.
"""

import os
from pathlib import Path

from starlette.requests import Request

from effectful.web import Flows

from .languages import language, translate

HERE = Path(__file__).parent
PATIENCE = float(os.environ.get("DEMO_SECONDS") or 120)
ROLES = ("employee", "manager")


def role(request: Request) -> str | None:
    """In place of a real sign-in: anybody may be either."""
    return claimed if (claimed := request.cookies.get("role")) in ROLES else None


secrets = [secret.strip() for secret in os.environ.get("EFFECTFUL_SECRET", "").split(",") if secret.strip()]
flows = Flows(
    store=os.environ.get("EFFECTFUL_STORE") or None,
    secret=secrets or None,
    base_url=os.environ.get("EFFECTFUL_BASE_URL") or None,
    background=True,
    user=role,
    templates=HERE / "templates",
    layout="layout.html",
    language=lambda: language.get().code,  # for the library's wording, numbers and dates
    translate=translate,  # for the demo's own wording
)
