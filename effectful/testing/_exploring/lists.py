"""The page of a task list or of an item list. It is a choice, but one that the visitor keeps coming back to."""

from collections.abc import Iterator

from ...web._forms.lists.overviews import ADD, GO_ON
from .._pages import Page
from .moves import Confirm, Pick, Reply


def is_list(page: Page) -> bool:
    return page.template in ("choose_task.html", "choose_item.html")


def replies(page: Page, *, may_add: bool) -> Iterator[Reply]:
    for number, option in enumerate(page.options):
        if option == GO_ON:
            yield Confirm()
        elif may_add or not _adds(page, option):
            yield Pick(number)


def offers_to_add(page: Page) -> bool:
    return any(_adds(page, option) for option in page.options)


def items(page: Page) -> int:
    return len(page.context.get("items", ()))


def is_a_change(page: Page, reply: Reply) -> bool:
    """Opening a finished task again, or changing or removing an item. It is a surprise, as Change on a review is."""
    if not is_list(page) or not isinstance(reply, Pick):
        return False
    option = list(page.options)[reply.option]
    return bool(page.context["tasks"][option]) if "tasks" in page.context else not _adds(page, option)


def _adds(page: Page, option: object) -> bool:
    return "items" in page.context and option == ADD
