"""The compiled scanner of LIBSVM text. It finds where a fault is; the reader says what it is."""

import math

import numpy as np

from alphabeta.kernels.arrays import Bytes, Floats, Int32s, Ints
from alphabeta.kernels.jit import compiled, inlined
from alphabeta.kernels.native import strtod

_NEWLINE, _SPACE, _TAB = b"\n \t"
_HASH, _COLON = b"#:"
_PLUS, _MINUS, _POINT, _ZERO, _E = b"+-.0e"
_Q, _I, _D = b"qid"
_LOWER_CASE = 32  # the bit that makes a letter so
_POWERS = np.array([float(10**power) for power in range(23)])


@inlined
def _digits(text: Bytes, at: int, value: int) -> tuple[int, int]:
    """Where the digits end, and `value` with them appended. It stops growing before it could overflow."""
    while 0 <= text[at] - np.int64(_ZERO) <= 9:
        value = min(value, 10**17) * 10 + (text[at] - np.int64(_ZERO))
        at += 1
    return at, value


@inlined
def _ends_word(letter: int) -> bool:
    return letter in (_SPACE, _TAB, _NEWLINE, _HASH)


@inlined
def _after_sign(text: Bytes, at: int) -> int:
    return at + (text[at] in (_MINUS, _PLUS))  # a sum, since a branch on the sign would often be mispredicted


@inlined
def read_number(text: Bytes, start: int) -> tuple[int, float]:
    """Where the word ends, and its value: NaN unless it is a decimal number."""
    first = _after_sign(text, start)
    at, mantissa = _digits(text, first, 0)
    digits = at - first
    power = 0
    if text[at] == _POINT:
        point = at + 1
        at, mantissa = _digits(text, point, mantissa)
        digits += at - point
        power = point - at
    if text[at] | _LOWER_CASE == _E:
        sign = text[at + 1]
        first = _after_sign(text, at + 1)
        at, exponent = _digits(text, first, 0)
        if at == first:
            digits = 0
        power += -exponent if sign == _MINUS else exponent
    if digits == 0 or not _ends_word(text[at]):
        return at, math.nan
    if mantissa >= 2**53 or abs(power) > 22:  # otherwise one operation on exact numbers rounds correctly
        return at, strtod(text.ctypes.data + np.uint64(start))
    value = mantissa * _POWERS[power] if power >= 0 else mantissa / _POWERS[-power]
    if text[start] == _MINUS:
        value = -value
    return at, value


@inlined
def _next_word(text: Bytes, at: int) -> int:
    """Where the next word starts, or the line ends."""
    while text[at] in (_SPACE, _TAB):
        at += 1
    if text[at] == _HASH:
        while text[at] != _NEWLINE:
            at += 1
    return at


@inlined
def _is_query(text: Bytes, at: int) -> bool:
    return text[at] == _Q and text[at + 1] == _I and text[at + 2] == _D and text[at + 3] == _COLON


@compiled
def scan(text: Bytes, labels: Floats, origins: Ints, edges: Ints, columns: Int32s, values: Floats, most: int) -> int:
    """The number of rows read, or -1 - (where the first faulty word starts). `origins`: where rows start."""
    at = rows = entries = 0
    while at < len(text):
        word = at = _next_word(text, at)
        if text[at] != _NEWLINE:
            at, labels[rows] = read_number(text, word)
            if not math.isfinite(labels[rows]):
                return -1 - word
            origins[rows] = word
            word = at = _next_word(text, at)
            while text[at] != _NEWLINE:
                if _is_query(text, word):
                    at = _digits(text, word + 4, 0)[0]
                    if not _ends_word(text[at]):
                        return -1 - word
                else:
                    at, index = _digits(text, word, 0)
                    if at == word or text[at] != _COLON or index > most:
                        return -1 - word
                    at, value = read_number(text, at + 1)
                    if not math.isfinite(value):
                        return -1 - word
                    columns[entries] = index
                    values[entries] = value
                    entries += 1
                word = at = _next_word(text, at)
            rows += 1
            edges[rows] = entries
        at += 1
    return rows
