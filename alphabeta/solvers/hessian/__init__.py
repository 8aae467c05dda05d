"""The methods whose round sums k sampled Hessians."""
