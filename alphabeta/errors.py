"""The one error that users are meant to see."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad usage or input. The message names the cause and, where there is one, the remedy."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """' Did you mean ...?' when one of the choices is close to a misspelt word."""
    close = difflib.get_close_matches(word, list(choices), n=1)
    return f" Did you mean '{close[0]}'?" if close else ""
