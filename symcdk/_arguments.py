"""Checks of the plain options that public functions share."""

import math
import numbers
from collections.abc import Collection, Hashable
from typing import Any, TypeVar

from ._errors import InputError, InputTypeError

T = TypeVar("T")


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputTypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise InputError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def real(name: str, value: Any, least: float = -math.inf, below: float | None = None, *, strict: bool = False) -> float:
    try:
        if isinstance(value, (bool, str, bytes)):
            raise TypeError
        number = float(value)
    except (TypeError, ValueError):
        raise InputTypeError(f"{name} must be a number, not {value!r}.") from None
    if not (number > least if strict else number >= least) or (below is not None and number >= below):
        upper = "" if below is None else " and finite" if below == math.inf else f" and below {below:g}"
        raise InputError(f"{name} must be {'above' if strict else 'at least'} {least:g}{upper}, not {value}.")
    return number


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, Hashable) or value not in (True, False):
        raise InputTypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def memory(limit: Any) -> float:
    return real("memory_limit", limit, 0, strict=True)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def instance(name: str, value: Any, kind: type[T], cure: str) -> T:
    if not isinstance(value, kind):
        raise InputTypeError(f"{name} must be a {kind.__name__}, not a {type(value).__name__}: {cure}.")
    return value
