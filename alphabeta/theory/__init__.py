"""The papers' bounds, our exact counts, and the check of a trace against both."""
