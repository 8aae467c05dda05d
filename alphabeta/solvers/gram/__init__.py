"""The s-step methods, whose round sums the Gram matrix of the drawn rows."""
