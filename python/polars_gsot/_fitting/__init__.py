"""Fitting outside a query, on tables in memory or on streams."""
