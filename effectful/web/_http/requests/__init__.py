"""Who is asking, at which address, and with what."""
