"""Fits of a potential to measured mean angles."""
