"""Readers of what users type and save: text, tables and formulas."""
