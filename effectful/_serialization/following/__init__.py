"""Following a lent value that has no identity, such as `True`, through the source to wherever the flow has it."""
