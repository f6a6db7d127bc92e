"""Searches over settings, scored on dev."""
