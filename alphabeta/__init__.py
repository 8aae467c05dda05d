"""Communication-avoiding solvers, and a model that predicts their best s."""

__version__ = "0.1.0"
__all__ = ["__version__"]
