"""The interface that compares a cohort's effect with other maps."""

from pathlib import Path

from nipype.interfaces.base import traits

from ..correlation.request import plan_comparison
from ..errors import warn
from ..io.names import sidecar_path
from ..results.record import load_record
from ..settings import READING_SETTINGS, Settings
from .base import Produced, Stage, file, files, settings_inputs
from .results import RecordOutputs


class _CompareInputs(settings_inputs(*READING_SETTINGS)):  # type: ignore[misc]
    record_file = file("a cohort.json, as from GroupAnalysis", mandatory=True)
    in_files = files("the reference maps, or another cohort's cohort.json", mandatory=True)
    contrast = traits.Str(hash_files=False, desc="whose effect is compared")
    other_contrast = traits.Str(hash_files=False, desc="the same for the other cohort")
    transforms = traits.List(usedefault=True, desc="pairs of a file and whether to invert it")

    def unseen_files(self) -> list[Path]:
        paths = [*filter(None, [self.record_file]), *(self.in_files or ())]
        return [
            load_record(path).path("cohort.npz") if path.endswith(".json") else sidecar_path(path)
            for path in paths
        ]


class Compare(Stage):
    """Correlate a cohort's effect with other maps, as ``ngf compare`` does, with the report."""

    input_spec, output_spec = _CompareInputs, RecordOutputs

    def produce(self, inputs: _CompareInputs, settings: Settings, folder: Path) -> Produced:
        # Matplotlib is slow to import, and most of a cluster's jobs draw nothing.
        from ..reports.writing import write_own_reports

        contrast, other_contrast = inputs.contrast or None, inputs.other_contrast or None
        others = list(inputs.in_files)
        result = plan_comparison(
            inputs.record_file, others, contrast, other_contrast, inputs.transforms, **self.used
        ).run()
        warn(*result.record.warnings)
        paths = result.write(folder)
        return {"record_file": paths[0], "out_files": paths + write_own_reports(result, folder)}
