"""Bracket and tag scores."""
