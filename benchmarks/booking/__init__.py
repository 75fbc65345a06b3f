"""The README's booking, on a store that counts its operations."""
