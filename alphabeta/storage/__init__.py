"""Whole files: atomic writes, archives, and versioned arrays."""
