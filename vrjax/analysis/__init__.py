"""Scans, measurements and fits."""
