"""Compiled programs that outlive their process, so that a second run traces nothing."""
