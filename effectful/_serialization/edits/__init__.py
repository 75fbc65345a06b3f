"""Recognising code after an edit.

`addresses` finds a function, and `steps` describes its resume points. Both go by `fingerprints`, and `matching` has
the rules.
"""
