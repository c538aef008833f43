"""Time stepping, steady states, and linear algebra on the right-hand side."""
