"""The sympy symbols in which to describe a method's round.

s: iterations in a round. b: the block size. P: ranks. m, n and f: the data's samples, features and density.
"""

from alphabeta.theory.symbols import P, b, f, m, n, s

__all__ = ["P", "b", "f", "m", "n", "s"]
