"""What is in the store: runs, and beside them the events and notes, whose ids begin with a tilde.

Each is written atomically, together with its due time and its labels. No write spans two of them.
"""
