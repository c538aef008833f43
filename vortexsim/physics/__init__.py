"""The equations: the discrete system, its velocities, and what is measured on it."""
