"""Judging a model by labelled target rows."""
