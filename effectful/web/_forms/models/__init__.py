"""A whole model: its fields and rows, and answers to an instance."""
