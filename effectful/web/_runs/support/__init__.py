"""Runs as an app or an operator sees them from outside: finding, inspecting, retrying, cancelling and erasing."""
