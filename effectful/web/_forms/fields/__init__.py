"""One field: its declaration, and typed text to its value and back."""
