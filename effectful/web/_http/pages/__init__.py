"""What is sent back: templates, the pages that flows make themselves, and responses."""
