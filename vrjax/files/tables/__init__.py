"""Titled columns of numbers, from text or a workbook."""
