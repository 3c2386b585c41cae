"""What our Nipype interfaces share: settings as inputs, resource limits and warnings."""

import hashlib
from collections.abc import Collection
from contextlib import suppress
from dataclasses import asdict, fields
from pathlib import Path
from types import new_class
from typing import Any, Self

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    Bunch,
    File,
    InputMultiObject,
    SimpleInterface,
    TraitedSpec,
    traits,
)

from .._version import __version__
from ..errors import describe_error, held_warnings
from ..io.files import write_text
from ..io.scratch import scratch_in
from ..model.options import Model
from ..parameters import described
from ..resources import limit_resources, serial_blas
from ..settings import SETTING_NAMES, Settings

ERROR_FILE = "error.txt"
"""Left in a failed node's folder, since Nipype's plugins pass on only a traceback."""

Produced = dict[str, Path | list[Path] | None]
"""A node's outputs by name."""


def file(desc: str, **more: object) -> File:
    return File(exists=True, desc=desc, **more)


def files(desc: str, **more: object) -> InputMultiObject:
    return InputMultiObject(File(exists=True), desc=desc, **more)


def texts(desc: str) -> traits.List:
    return traits.List(traits.Str, usedefault=True, hash_files=False, desc=desc)


def model_inputs() -> type:
    """Make a base class with an input for each of a ``Model``'s options."""
    inputs = {
        option.name: traits.Any(
            option.default, usedefault=True, hash_files=False, desc=described(Model)[option.name]
        )
        for option in fields(Model)
    }
    return new_class("ModelInputs", (StageInputs,), {}, lambda body: body.update(inputs))


class StageInputs(BaseInterfaceInputSpec):
    version = traits.Str(
        __version__, usedefault=True, desc="makes Nipype's cache follow our version"
    )
    num_threads = traits.Int(1, usedefault=True, nohash=True, desc="threads to use")
    memory_mb = traits.Float(nohash=True, desc="refuse work that needs more memory than this")

    def unseen_files(self) -> list[Path]:
        """Files that bear on the result without being inputs, such as sidecars."""
        return []

    def get_hashval(self, hash_method: str | None = None) -> tuple[object, str]:
        values, digest = super().get_hashval(hash_method)
        statuses = [(file, file.stat()) for file in self.unseen_files() if file.is_file()]
        stamps = [(str(file), status.st_size, status.st_mtime_ns) for file, status in statuses]
        return values, hashlib.sha256(repr((digest, stamps)).encode()).hexdigest()[: len(digest)]


def settings_inputs(*names: str) -> type:
    """Make a base class with an input for each of the settings that a step reads."""
    inputs = {
        s.name: traits.Any(s.default, usedefault=True, desc=described(Settings)[s.name])
        for s in fields(Settings)
        if s.name in names
    }
    return new_class("SettingsInputs", (StageInputs,), {}, lambda body: body.update(inputs))


class StageOutputs(TraitedSpec):
    warnings = traits.List(traits.Str, desc="what deserves a look")


class _DeclaredSettings(Settings):
    """Settings of which a node has only some. Reading another would give a silent default."""

    _hidden: Collection[str] = ()

    def __getattribute__(self, name: str) -> object:
        if name in object.__getattribute__(self, "_hidden"):
            raise RuntimeError(f"a node reads the setting {name} without having it as an input")
        return object.__getattribute__(self, name)


class Stage(SimpleInterface):
    """Runs one step of the core. Subclasses say which, in ``produce``."""

    used: dict[str, object]
    """While it runs, the values of those of its inputs that are settings."""

    @classmethod
    def with_settings(cls, settings: Settings, **inputs: object) -> Self:
        """Make an instance with only the ``settings`` that concern it, so that it reruns rarely."""
        declared = cls.input_spec().trait_names()
        values = {name: value for name, value in asdict(settings).items() if name in declared}
        return cls(**values | inputs)

    def produce(self, inputs: Any, settings: Settings, folder: Path) -> Produced:
        """Do the step on the ``inputs``, and write into ``folder``."""
        raise NotImplementedError

    def _run_interface(self, runtime: Bunch) -> Bunch:
        folder, inputs = Path(runtime.cwd), self.inputs
        try:
            values = inputs.get_traitsfree()
            self.used = {name: values[name] for name in SETTING_NAMES if name in values}
            settings = _DeclaredSettings(**values.get("settings", self.used))
            if "settings" not in values:
                object.__setattr__(settings, "_hidden", {*SETTING_NAMES} - {*inputs.trait_names()})
            with (
                limit_resources(inputs.num_threads, values.get("memory_mb")),
                serial_blas(),
                scratch_in(folder),
                held_warnings() as messages,
            ):
                outputs = self.produce(inputs, settings, folder)
        except Exception as error:
            with suppress(OSError):
                write_text(folder / ERROR_FILE, describe_error(error))
            raise
        self._results = {
            name: list(map(str, value)) if isinstance(value, list) else str(value)
            for name, value in outputs.items()
            if value is not None
        } | {"warnings": messages}
        return runtime
