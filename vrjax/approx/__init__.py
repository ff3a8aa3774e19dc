"""Expansions and closed forms."""
