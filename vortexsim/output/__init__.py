"""Run files, exports and figures."""
