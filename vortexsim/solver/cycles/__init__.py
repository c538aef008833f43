"""Forcing that repeats: its period, the cycle that a run settles on, and its derivatives."""
