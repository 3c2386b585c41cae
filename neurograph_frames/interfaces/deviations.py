"""The interface that holds single people against controls."""

from contextlib import suppress
from pathlib import Path

from nipype.interfaces.base import traits

from ..errors import InputError, held_warnings, warn
from ..io.names import sidecar_path
from ..normative.comparison import find_deviations
from ..normative.request import Request
from ..results.record import load_record
from ..results.result import SavedResult
from ..settings import Settings
from .base import Produced, Stage, StageInputs, file, files, texts
from .results import RecordOutputs


class _DeviationsInputs(StageInputs):
    record_file = file("the controls' cohort.json, as from GroupAnalysis", mandatory=True)
    in_files = files("a map for each person")
    table = file("their covariates, and their files unless those are given")
    covariates = texts("columns that adjust what is expected")
    normalize = traits.Enum(
        None, "none", "mean", usedefault=True, desc="divide maps by their means"
    )
    controls = traits.Str(hash_files=False, desc="the group that is the controls")
    reference_region = file("a mask, for SUVR of in_files")
    confounds = files("a table for each of in_files, if the controls' runs had them")
    transforms = traits.List(usedefault=True, desc="pairs of a file and whether to invert it")

    def request(self) -> Request:
        values = self.get_traitsfree()
        options = {name: values[name] for name in Request.__dataclass_fields__ if name in values}
        return Request(list(values.get("in_files", ())), **options)

    def unseen_files(self) -> list[Path]:
        if not self.record_file:
            return []
        reference, sources = SavedResult(load_record(self.record_file)), []
        with suppress(InputError), held_warnings():
            sources = self.request().inputs(reference)[0]
        paths = [Path(file) for source in sources for file in source.files]
        return [reference.record.path("cohort.npz"), *paths, *map(sidecar_path, paths)]


class Deviations(Stage):
    """Compare single people with controls, as ``ngf deviations`` does, with the reports."""

    input_spec, output_spec = _DeviationsInputs, RecordOutputs

    def produce(self, inputs: _DeviationsInputs, settings: Settings, folder: Path) -> Produced:
        # Matplotlib is slow to import, and most of a cluster's jobs draw nothing.
        from ..reports.writing import write_own_reports

        result = find_deviations(SavedResult(load_record(inputs.record_file)), inputs.request())
        warn(*result.record.warnings)
        paths = result.write(folder)
        return {"record_file": paths[0], "out_files": paths + write_own_reports(result, folder)}
