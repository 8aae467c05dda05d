"""What every public function does alike: its errors, its warnings, and the options in its docstring."""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from alphabeta.errors import InputError
from alphabeta.spec.options import documented

P = ParamSpec("P")
T = TypeVar("T")
Function = TypeVar("Function", bound=Callable[..., Any])


def public(function: Callable[P, T]) -> Callable[P, T]:
    """Its refusals are plain InputErrors, without a traceback through the package."""

    @functools.wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        try:
            return function(*arguments, **keywords)
        except InputError as error:
            raise InputError(str(error)) from None

    return call


def with_options(*names: str) -> Callable[[Function], Function]:
    """Ends a function's docstring with the options that it takes as `**options`."""

    def document(function: Function) -> Function:
        own = inspect.cleandoc(function.__doc__ or "")
        function.__doc__ = f"{own}\n\nOptions:\n\n{documented(names)}"
        return function

    return document


def warn(message: str | Warning) -> None:
    """From a public function, at its caller's line."""
    warnings.warn(message, RuntimeWarning, stacklevel=4)
