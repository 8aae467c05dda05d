"""Penalties, objectives and duality gaps."""
