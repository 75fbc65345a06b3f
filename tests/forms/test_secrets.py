"""What is a secret, and that it reaches the flow and nothing else. And who may tick a consent box."""

import logging
import warnings
from datetime import date
from typing import Annotated, Literal

import pytest
from pydantic import BaseModel, Field, SecretStr, create_model, field_validator
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse, RedirectResponse
from starlette.testclient import TestClient

from effectful import resumable
from effectful.web import Flows, Invalid, ask, review, suspend
from effectful.web._secrecy import masked

from .pages import form, posted, refusal, show, single

with warnings.catch_warnings(action="ignore"):
    from pydantic import PaymentCardNumber

NUMBER = "4242424242424242"
JSON = {"accept": "application/json"}


def extra(hint=str, **more):
    return Annotated[hint, Field(json_schema_extra=more)]


SECRET_NAMES = """password newPassword mypassword pwd cvc CVV2 card_cvc security_code pin pin_again new_pin otp
    card card_number cardNumber cardnumber credit_card cc_num billing_card_no api_key access_token csrfmiddlewaretoken
    client_secret secret_answer recovery_code"""
PLAIN_NAMES = """name number secretary secret_santa tokens token_name shipping spin pin_colour passport passenger
    library_card_number card_holder name_on_card birthday_card voucher_code postcode key"""


@pytest.mark.parametrize(
    ("hint", "name", "secret"),
    [
        *[(str, name, True) for name in SECRET_NAMES.split()],
        *[(str, name, False) for name in PLAIN_NAMES.split()],
        *[(hint, "x", True) for hint in (SecretStr, PaymentCardNumber)],
        *[(extra(autocomplete=each), "x", True) for each in ("cc-csc", "billing cc-number", "one-time-code")],
        (int, "cvc", True),
        (extra(autocomplete="off"), "cvc", True),
        (extra(widget="text"), "cvc", True),
        (extra(widget="text"), "password_hint", False),
        (extra(autocomplete="postal-code"), "pin_code", False),
        *[(hint, "pin", False) for hint in (bool, Literal["123", "b"], date)],
    ],
)
def test_what_is_a_secret(hint, name, secret):
    question = single(hint, name=name)
    assert question.secrets() == ((name,) if secret else ())
    assert (name in question.remember({name: ["123"]})) is not secret


def test_a_bare_number_is_known_by_its_model():
    for model, secrets in {"Card": ("number",), "CreditCardDetails": ("number",), "House": ()}.items():
        assert form(create_model(model, number=(str, ...))).secrets() == secrets
    assert form(create_model("Payment", number=(str, ...), cvv=(str, ...))).secrets() == ("number", "cvv")


class Payment(BaseModel):
    holder: str
    card_number: str
    cvc: str

    @field_validator("card_number")
    @classmethod
    def known(cls, number):
        if not number.startswith("4"):
            raise ValueError(f"{number} is not a Visa card.")
        return number


def declined(payment):
    if payment.holder == "Eve":
        raise Invalid(f"{payment.card_number.replace(' ', '')} was declined, with {payment.cvc}.")


@resumable
async def pay():
    payment = await ask(Payment, check=declined)
    await review()
    return PlainTextResponse(f"{payment.card_number} {payment.cvc}")


@resumable
async def come_back():
    request = await suspend(lambda url: RedirectResponse(f"/away?{url}", 303), method="GET")
    return PlainTextResponse(request.query_params["card_number"])


@pytest.fixture
def client():
    flows = Flows("memory://")
    return TestClient(Starlette(routes=[flows.route("/pay", pay), flows.route("/back", come_back)]))


def test_it_reaches_the_flow_and_no_page_or_log(client, caplog):
    caplog.set_level(logging.DEBUG)
    url, typed = client.get("/pay").url, {"holder": "Ann Lee", "card_number": NUMBER, "cvc": " 70707 "}
    pages = [client.post(url, data=typed | {"holder": ""}), client.get(url, headers=JSON)]
    pages += [at_review := client.post(url, data=typed), client.get(at_review.url, headers=JSON)]
    pages += [client.get(url), client.get(url, headers=JSON)]
    assert all("Ann Lee" in page.text for page in pages[2:])
    for text in (*(page.text for page in pages), caplog.text):
        assert NUMBER not in text and "70707" not in text
    assert client.post(at_review.url, data={"_": ""}).text == f"{NUMBER} 70707"


async def test_a_message_does_not_repeat_it():
    question = form(Payment, check=declined)
    invalid = await refusal(question, holder="Ann", card_number="5555 5555", cvc="123")
    assert invalid.fields == {"card_number": "•••••••• is not a Visa card."}
    invalid = await refusal(question, holder="Eve", card_number="4242 4242", cvc="123")
    assert invalid.message == str(invalid) == "•••••••• was declined, with ••••••••."
    assert "1,234" not in (await refusal(single(int, name="pin"), pin="1,234")).fields["pin"]


def test_a_card_is_typed_in_the_open_and_never_filled_in():
    page = show(form(Payment, Payment(holder="Ann", card_number=NUMBER, cvc="123")))
    assert page.submitted() == posted(holder="Ann", card_number="", cvc="")
    assert page.one(name="cvc").attrs.items() >= {"type": "text", "autocomplete": "cc-csc"}.items()


def test_one_that_another_site_posts_is_in_no_address(client):
    url = client.get("/back").url.query.decode()
    page = client.post(url, data={"card_number": NUMBER})
    assert page.text == NUMBER
    assert not any(NUMBER in str(each.url) for each in [*page.history, page])


@pytest.mark.parametrize(
    ("name", "value", "shown"),
    [
        ("paid", Payment(holder="Ann", card_number=NUMBER, cvc="1'2"), "Payment(holder='Ann', card_number=•, cvc=•)"),
        ("given", {"number": NUMBER, "cvv": 123, "to": "Bo"}, "{'number': •, 'cvv': •, 'to': 'Bo'}"),
        ("house", {"number": 12}, "{'number': 12}"),
        ("password", "hunter2", "•"),
        ("name", "Ann", "'Ann'"),
    ],
)
def test_an_operator_is_not_shown_it(name, value, shown):
    assert masked(name, repr(value)) == shown.replace("•", "•" * 8)


class Signer(BaseModel):
    name: str
    agrees: Literal[True] = True
    news: bool = False


class Contract(BaseModel):
    signers: list[Signer]


def test_only_the_visitor_ticks_a_consent_box():
    contract = Contract(signers=[Signer(name="Ann", news=True)])
    assert "agrees" not in show(form(Signer)).submitted()
    sent = show(form(Contract, contract)).submitted()
    assert sent == {"signers": ["1"], "signers.0.name": ["Ann"], "signers.0.news": ["yes"]}
    question, ticked = form(Contract), sent | {"signers.0.agrees": ["yes"]}
    assert show(question, question.remember(ticked)).submitted() == ticked
    assert show(question, question.without_consent(ticked)).submitted() == sent
