"""Values to bytes. Each module stores one kind of object, and has the functions that bring it back."""
