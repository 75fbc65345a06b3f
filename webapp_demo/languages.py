"""The visitor's language: a dynamic variable, so no function has to pass it on."""

from enum import Enum

from effectful import Dynamic


class Language(Enum):
    ENGLISH = "English"
    FRENCH = "Français"

    @property
    def code(self) -> str:
        return "fr" if self is Language.FRENCH else "en"


language = Dynamic("shop.language", default=Language.ENGLISH)

FRENCH = {  # model-translated
    "Add another": "En ajouter un autre",
    "Add to basket": "Ajouter au panier",
    "Added": "C'est dans le panier",
    "Check out": "Passer la commande",
    "Check your order": "Vérifiez votre commande",
    "Choose a tea": "Choisissez un thé",
    "City": "Ville",
    "Collect it": "Retrait en boutique",
    "Collected by": "À retirer par",
    "Collection": "Retrait",
    "Deliver it": "Livraison",
    "Delivery": "Livraison",
    "How would you like to get it?": "Comment souhaitez-vous la recevoir ?",
    "Name": "Nom",
    "Packets of 100 g": "Sachets de 100 g",
    "Pay": "Payer",
    "Payment reference": "Référence du paiement",
    "Postcode": "Code postal",
    "Quantity": "Quantité",
    "Street": "Rue",
    "Tea": "Thé",
    "Thank you": "Merci",
    "Where should it go?": "Où faut-il la livrer ?",
    "Who will collect it?": "Qui viendra la retirer ?",
}


def translate(text: str) -> str:
    return FRENCH.get(text, text) if language.get() is Language.FRENCH else text
