"""The search for the best s, and the sweep that scores it."""
