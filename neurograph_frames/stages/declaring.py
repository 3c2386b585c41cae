"""Lets a stage state, once, which settings it reads. Its Nipype inputs are made from that."""

from collections.abc import Callable, Collection
from dataclasses import fields
from typing import Any, TypeVar

from ..settings import Settings

Function = TypeVar("Function", bound=Callable[..., Any])

FILTER_SETTINGS = ("tolerance", "max_order", "precision")

_ALL = frozenset(setting.name for setting in fields(Settings))
_declared: dict[Callable[..., Any], tuple[str, ...]] = {}


def uses(*names: str) -> Callable[[Function], Function]:
    assert _ALL.issuperset(names)

    def declare(stage: Function) -> Function:
        _declared[stage] = names
        return stage

    return declare


def settings_of(stage: Callable[..., Any]) -> tuple[str, ...]:
    return _declared[stage]


class DeclaredSettings(Settings):
    """Settings of which only some were passed on. Reading another would give a silent default."""

    _hidden: frozenset[str] = frozenset()

    @classmethod
    def of(cls, values: dict[str, Any], names: Collection[str]) -> Settings:
        settings = cls(**{name: values[name] for name in names if name in values})
        object.__setattr__(settings, "_hidden", _ALL.difference(names))
        return settings

    def __getattribute__(self, name: str) -> Any:
        if name in object.__getattribute__(self, "_hidden"):
            raise RuntimeError(f"a stage reads the setting {name} without declaring it")
        return object.__getattribute__(self, name)
