"""What the wizards share: the model of those that have one, and the pages and validation of those that have none."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from pydantic import BaseModel, Field
from starlette.responses import HTMLResponse

STEPS = 10


class Item(BaseModel):
    name: str = Field(min_length=1, max_length=80)
    quantity: int = Field(ge=1, le=99)


def validate(form: Mapping[str, Any]) -> tuple[str, int]:
    name, quantity = str(form.get("name", "")).strip(), str(form.get("quantity", "")).strip()
    if not 1 <= len(name) <= 80:
        raise ValueError("Enter a name of up to 80 characters.")
    if not (quantity.isascii() and quantity.isdigit() and len(quantity) <= 2 and int(quantity) >= 1):
        raise ValueError("Enter a quantity from 1 to 99.")
    return name, int(quantity)


def question(url: str, step: int, error: str = "") -> HTMLResponse:
    return _page(
        f"Step {step}",
        f"""{f'<p role="alert">{escape(error)}</p>' if error else ""}
<form method="post" action="{escape(url)}">
<p><label>Name <input type="text" name="name" maxlength="80" required></label></p>
<p><label>Quantity <input type="number" name="quantity" min="1" max="99" required></label></p>
<button type="submit">Continue</button>
</form>""",
    )


def summary(items: Sequence[tuple[str, int]]) -> HTMLResponse:
    rows = "".join(f"<li>{quantity} x {escape(name)}</li>" for name, quantity in items)
    return _page("Done", f"<ul>{rows}</ul>")


def _page(title: str, content: str) -> HTMLResponse:
    return HTMLResponse(
        f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>{title}</title><link rel="stylesheet" href="/site.css"></head>
<body><main><h1>{title}</h1>{content}</main></body></html>""",
        headers={"Cache-Control": "no-store"},
    )
