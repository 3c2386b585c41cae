"""Second names for arguments, such as ``bands`` for ``n_bands``."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from .errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])


def also_called(alias: str, name: str) -> Callable[[Function], Function]:
    """Let a function take its argument ``name`` under the keyword ``alias`` too."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def renaming(*arguments: object, **options: object) -> object:
            return function(*arguments, **renamed(options, alias, name))

        return cast(Function, renaming)

    return decorate


def renamed(options: dict[str, Any], alias: str, name: str) -> dict[str, Any]:
    """The options with ``alias`` given as ``name``. Two different values are refused."""
    others, value = {k: v for k, v in options.items() if k != alias}, options.get(alias)
    if value is not None and others.get(name) not in (None, value):
        raise InputError(f"{name} and {alias} are one setting, and they differ. Give one of them.")
    return others if value is None else others | {name: value}
