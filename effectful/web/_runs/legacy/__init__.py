"""Formats 1 and 2. What is in them is converted as it is read, and stored as format 3 at its next write."""
