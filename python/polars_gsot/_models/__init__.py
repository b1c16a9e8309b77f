"""What a fit gives back, and what is saved."""
