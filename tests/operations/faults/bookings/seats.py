def seats_for(buyer):
    """Two that four buyers compete for, and last one of the buyer's own."""
    return f"{buyer // 4}A", f"{buyer // 4}B", f"{buyer}Z"
