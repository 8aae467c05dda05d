"""What to run: options, methods, jobs, plans, and each family's rules. It imports neither numba nor sympy."""
