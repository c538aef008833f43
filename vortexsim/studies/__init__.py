"""Stability, continuation, sensitivities, sweeps, fits and comparisons."""
