"""exp and log to the last bits, without a call, which would spill every register and keep a loop from vectorising."""

import math

import numpy as np

from alphabeta.kernels.jit import fused

_LN2_HIGH = 6.93147180369123816490e-01  # it has trailing zeros, so its multiples are exact
_LN2_LOW = 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the low bits
_E = tuple(1 / math.factorial(power) for power in range(14))
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@fused
def exp(x: float) -> float:
    """For any x; beyond ±700 it stays at that value."""
    x = min(max(x, -700.0), 700.0)
    shifted = x * (1 / math.log(2)) + _ROUNDER
    twos = shifted - _ROUNDER
    r = (x - twos * _LN2_HIGH) - twos * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (r + r2 * (_E[2] + r * _E[3])) + r4 * ((_E[4] + r * _E[5]) + r2 * (_E[6] + r * _E[7]))
    high = ((_E[8] + r * _E[9]) + r2 * (_E[10] + r * _E[11])) + r4 * (_E[12] + r * _E[13])
    scale = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return scale + scale * (low + (r4 * r4) * high)


@fused
def _log_ratio(t: float) -> float:
    """log((1 + t)/(1 - t)), for |t| up to 0.18."""
    u = t * t
    u2 = u * u
    u4 = u2 * u2
    low = (1 / 3 + u * (1 / 5)) + u2 * (1 / 7 + u * (1 / 9))
    high = (1 / 11 + u * (1 / 13)) + u2 * (1 / 15 + u * (1 / 17)) + u4 * (1 / 19 + u * (1 / 21))
    return 2 * t + 2 * t * u * (low + u4 * high)


@fused
def log_sum(base: float, x: float) -> float:
    """log(base + x) for a base of 0 or 1, without rounding a small x away. The sum must be a normal number."""
    twos = (np.float64(base + x).view(np.int64) - _ROOT_HALF) >> 52
    scale = np.int64((1023 - twos) << 52).view(np.float64)
    excess = (base * scale - 1.0) + x * scale
    return np.int32(twos) * math.log(2) + _log_ratio(excess / (2.0 + excess))
