"""The methods whose round sums what whole epochs did to a shared vector."""
