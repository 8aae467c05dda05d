"""Messages are written once, for the command line. A caller in Python gets keywords in place of its flags."""

import functools
import os
import re
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

from alphabeta.errors import InputError
from alphabeta.spec.job import Job
from alphabeta.spec.methods import METHODS, PROBLEMS
from alphabeta.spec.options import READING, flag_of

P = ParamSpec("P")
T = TypeVar("T")

_NAMES = (*Job.__struct_fields__, *READING, "checkpoint", "ranks_per_node")
_KEYWORDS = {flag_of(name): f"{name}=False" if flag_of(name).startswith("--no-") else name for name in _NAMES}
_KEYWORDS |= {"--header": "header=True", "--resume": "resume=True", "--candidates": "s"}
_WORDS = "|".join((*METHODS, *PROBLEMS, "auto", "samples", "features"))
_FLAG = re.compile(rf"(?<![^\s(])(--?[a-zS][a-z1-]*)(?: (\d+(?:\.\d+)?(?:e[-+]\d+)?)| ({_WORDS}))?(?=[.,:;)]?(?:\s|$))")
_QUOTED = r"(?<![^\s(])'[^']*'"  # a cell, a heading, or a whole command
_callers_texts = ContextVar[tuple[str, ...]]("callers_texts", default=())


def with_keywords(message: str) -> str:
    """Quotations stay as they are, and so do the file names that the caller passed."""
    parts = re.split(f"({'|'.join((*map(re.escape, _callers_texts.get()), _QUOTED))})", message)
    parts[::2] = (_FLAG.sub(_keyword, part) for part in parts[::2])
    return "".join(parts)


def _keyword(found: re.Match[str]) -> str:
    flag, number, word = found.groups()
    if flag not in _KEYWORDS:
        return found[0]
    return _KEYWORDS[flag] + (f"={number}" if number else f"={word!r}" if word else "")


def warn(message: str) -> None:
    """From a public function, at its caller's line."""
    warnings.warn(with_keywords(message), RuntimeWarning, stacklevel=4)


def public(function: Callable[P, T]) -> Callable[P, T]:
    """Its refusals are plain InputErrors that name keywords, without a traceback through the package."""

    @functools.wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        texts = (str(one) for one in (*arguments, *keywords.values()) if isinstance(one, str | os.PathLike))
        token = _callers_texts.set(tuple(filter(_FLAG.search, texts)))
        try:
            return function(*arguments, **keywords)
        except InputError as error:
            raise InputError(with_keywords(str(error))) from None
        finally:
            _callers_texts.reset(token)

    return call
