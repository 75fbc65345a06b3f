"""Carrying out one step: its claims, the flow's code, the holds around it, and its write."""
