"""Messages are written once, for the command line. A caller in Python gets keywords in place of its flags."""

import functools
import re
import warnings
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from alphabeta.errors import InputError
from alphabeta.job import Job
from alphabeta.methods import METHODS, PROBLEMS
from alphabeta.options import flag_of

P = ParamSpec("P")
T = TypeVar("T")

_NAMES = (*Job.__struct_fields__, "label", "labels", "positive", "checkpoint", "ranks_per_node")
_KEYWORDS = {flag_of(name): f"{name}=False" if flag_of(name).startswith("--no-") else name for name in _NAMES}
_KEYWORDS |= {"--header": "header=True", "--resume": "resume=True", "--candidates": "s"}
_WORDS = "|".join((*METHODS, *PROBLEMS, "auto", "samples", "features"))
_FLAG = re.compile(rf"(?<![^\s(])(--?[a-zS][a-z1-]*)(?: (\d+(?:\.\d+)?(?:e[-+]\d+)?)| ({_WORDS}))?(?=[.,:;)]?(?:\s|$))")


def with_keywords(message: str) -> str:
    def keyword(found: re.Match[str]) -> str:
        flag, number, word = found.groups()
        if flag not in _KEYWORDS:
            return found[0]
        return _KEYWORDS[flag] + (f"={number}" if number else f"={word!r}" if word else "")

    return _FLAG.sub(keyword, message)


def warn(message: str) -> None:
    """From a public function, at its caller's line."""
    warnings.warn(with_keywords(message), RuntimeWarning, stacklevel=4)


def public(function: Callable[P, T]) -> Callable[P, T]:
    """Its refusals are plain InputErrors that name keywords, without a traceback through the package."""

    @functools.wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        try:
            return function(*arguments, **keywords)
        except InputError as error:
            raise InputError(with_keywords(str(error))) from None

    return call
