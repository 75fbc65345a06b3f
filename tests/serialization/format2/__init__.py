"""What format 2 has added, as it was first written."""
