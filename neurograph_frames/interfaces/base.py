"""What our Nipype interfaces share: settings as inputs, resource limits and warnings."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, fields
from pathlib import Path
from types import new_class
from typing import Any

from nipype.interfaces.base import BaseInterfaceInputSpec, SimpleInterface, TraitedSpec, traits

from .._version import __version__
from ..errors import describe_error, held_warnings
from ..io.files import write_text
from ..resources import limit_resources, serial_blas
from ..settings import Settings
from ..stages.declaring import DeclaredSettings, settings_of

ERROR_FILE = "error.txt"
"""Left in a failed node's folder, since Nipype's plugins pass on only a traceback."""

_SETTINGS = {setting.name: setting for setting in fields(Settings)}


class StageInputs(BaseInterfaceInputSpec):
    version = traits.Str(
        __version__, usedefault=True, desc="makes Nipype's cache follow our version"
    )
    num_threads = traits.Int(1, usedefault=True, nohash=True, desc="threads to use")
    memory_mb = traits.Float(nohash=True, desc="refuse work that needs more memory than this")

    def unseen_files(self) -> list[Path]:
        """Files that bear on the result without being inputs, such as sidecars."""
        return []

    def get_hashval(self, hash_method: str | None = None) -> tuple[Any, str]:
        values, digest = super().get_hashval(hash_method)
        found = [(file, file.stat()) for file in self.unseen_files() if file.is_file()]
        stamps = [(str(file), status.st_size, status.st_mtime_ns) for file, status in found]
        return values, hashlib.sha256(repr((digest, stamps)).encode()).hexdigest()[: len(digest)]


def settings_inputs(stage: Callable[..., Any], **defaults: Any) -> Any:
    """A base class with an input for each setting that a stage declares."""
    inputs = {
        name: traits.Any(
            defaults.get(name, _SETTINGS[name].default),
            usedefault=True,
            desc=_SETTINGS[name].metadata["help"],
        )
        for name in settings_of(stage)
    }
    return new_class(
        f"{stage.__name__}_settings", (StageInputs,), {}, lambda own: own.update(inputs)
    )


class StageOutputs(TraitedSpec):
    warnings = traits.List(traits.Str, desc="what deserves a look")


class Stage(SimpleInterface):
    """Runs one plain function. Subclasses say which, in ``produce``."""

    @classmethod
    def with_settings(cls, settings: Settings, **inputs: Any) -> "Stage":
        """An instance that takes only the ``settings`` that concern it, and so reruns rarely."""
        own = cls.input_spec().trait_names()
        return cls(
            **{name: value for name, value in asdict(settings).items() if name in own}, **inputs
        )

    def produce(self, settings: Settings, folder: Path) -> Any:
        """Returns a dataclass whose fields are the outputs."""
        raise NotImplementedError

    def _run_interface(self, runtime: Any) -> Any:
        folder, given = Path(runtime.cwd), self.inputs.get_traitsfree()
        try:
            if "settings" in given:
                settings = Settings(**given["settings"])
            else:
                settings = DeclaredSettings.of(given, _SETTINGS.keys() & self.inputs.trait_names())
            with (
                limit_resources(self.inputs.num_threads, given.get("memory_mb")),
                serial_blas(),
                held_warnings() as messages,
            ):
                outputs = self.produce(settings, folder)
        except Exception as error:
            _leave_message(folder / ERROR_FILE, describe_error(error))
            raise
        produced = {name: value for name, value in vars(outputs).items() if value is not None}
        self._results = {name: _as_text(value) for name, value in produced.items()}
        self._results["warnings"] = messages
        return runtime


def _leave_message(path: Path, message: str) -> None:
    with suppress(OSError):
        write_text(path, message)


def _as_text(value: Any) -> Any:
    return [str(item) for item in value] if isinstance(value, list) else str(value)
