"""A fit in words and in pictures."""
