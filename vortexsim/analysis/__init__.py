"""What is derived from a case or a run."""
