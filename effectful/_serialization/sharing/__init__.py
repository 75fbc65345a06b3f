"""Finding the values that are not the flow's own, and saying so where a copy would change what the code means."""
