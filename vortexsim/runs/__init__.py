"""The loop around the steps, run files, and the differentiable results."""
