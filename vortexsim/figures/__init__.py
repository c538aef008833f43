"""Figures, drawn without touching matplotlib's global state."""
