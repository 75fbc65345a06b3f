"""What the library says, in the language of the page."""
