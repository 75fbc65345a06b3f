import re

import pytest

from tests.support.web import visit

ADDRESS = {"name": "A <b>Buyer</b>", "street": "1 High Street", "city": "Köln"}


def change(review, title, which=0):
    return review.submit(_change=re.findall(rf'name="_change" value="([^"]+)"[^>]*{title}"', review.html)[which])


@pytest.mark.long
def test_killed_between_any_two_pages_it_finishes_with_the_right_total(demo, client):
    page = visit(client, "/checkout")
    for answers in [
        {"language": "Français"},
        {"tea": "Assam, €6.50", "quantity": "2"},
        {"choice": "Add another"},
        {"tea": "Oolong, €12.40", "quantity": " 1 "},
        {"choice": "Check out"},
        {"choice": "Deliver it"},
        ADDRESS,
        {"choice": "Pay"},
    ]:
        demo.restart()
        page = page.submit(**answers)
        assert page.status == 200
        assert '<html lang="fr"' in page.html
    demo.restart()
    receipt = page.reload()
    assert (receipt.title, receipt.ids["total"]) == ("Merci", "€30.30")
    assert receipt.ids["reference"] == page.ids["reference"]
    assert "A <b>Buyer</b>" in receipt.text


def test_going_back_gives_a_second_branch_and_both_go_on_with_their_own_baskets(client):
    first_item = visit(client, "/checkout").submit().submit(tea="Assam, €6.50")
    second_item = first_item.choose("Add another")
    one = second_item.submit(tea="Sencha, €9.00")
    other = second_item.reload().submit(tea="Oolong, €12.40", quantity="3")

    one = one.choose("Check out").choose("Deliver it").submit(**ADDRESS)
    other = other.choose("Check out").choose("Collect it").submit(name="A Buyer")
    assert (one.ids["total"], other.ids["total"]) == ("€20.40", "€43.70")
    assert first_item.reload().ids["total"] == "€6.50"

    one = change(one, "Added", -1).choose("Add another").submit(tea="Assam, €6.50").choose("Check out")
    assert (one.ids["total"], other.reload().ids["total"]) == ("€26.90", "€43.70")

    receipt = other.choose("Pay")
    assert (receipt.title, receipt.ids["total"]) == ("Thank you", "€43.70")
    assert one.choose("Pay").url == receipt.url


def test_a_change_at_the_review_comes_back_to_it_with_the_new_total(client):
    basket = visit(client, "/checkout").submit().submit(tea="Assam, €6.50")
    review = basket.choose("Check out").choose("Deliver it").submit(**ADDRESS)
    review = change(review, "Where should it go\\?").submit(city="Bonn")
    assert (review.title, "Bonn" in review.text) == ("Check your order", True)
    review = change(review, "Choose a tea").submit(quantity="3").choose("Check out")  # the basket looks different
    assert (review.title, review.ids["total"]) == ("Check your order", "€24.40")
    assert "A <b>Buyer</b>" in review.text
    assert review.submit().ids["total"] == "€24.40"


def test_the_librarys_own_wording_follows_the_language(client):
    refused = visit(client, "/checkout").submit(language="Français").submit(tea="Assam, €6.50", quantity="0")
    assert "Il y a un problème" in refused.text
    assert "Retour" in refused.text


def test_the_home_page_lists_the_flows(client):
    home = visit(client, "/")
    for path in ("/checkout", "/json", "/book", "/subscribe", "/expenses", "/signup", "/bindings"):
        assert f'href="{path}"' in home.html
    assert "table" in client.get("/static/demo.css").text
