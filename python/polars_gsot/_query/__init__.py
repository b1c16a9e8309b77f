"""The expressions."""
