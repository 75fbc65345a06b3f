"""The ways in which a search ends without a report."""

from effectful import EffectError


class Inconclusive(EffectError):
    """`explore` has found no fault, but could not try everything. The message says what to change."""


class Unrepeatable(Inconclusive):
    """The same history has had two outcomes, most likely because `setup` left something behind."""
