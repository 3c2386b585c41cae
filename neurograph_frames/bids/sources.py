"""Gathers the files that go with one run: masks, tables, seeds and the reference region."""

from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..io.files import has_content, require_file
from ..io.names import parse_entities
from ..io.tables.table import read_table
from ..io.text import read_text
from ..io.transforms import Step
from ..signals.pet import injection_warnings
from ..signals.scrubbing import is_denoised, scrubbing_of
from ..signals.source import Source
from .datasets import BidsFile, same_label
from .given_files import Extras, own_reference_region, own_version
from .participant import NATIVE_SPACES, Participant, Variant, same_acquisition
from .recipes import Recipe
from .spaces import Spaces


class RunFiles:
    """Builds a run's ``Source``, and notes what its user should know in ``warnings``."""

    def __init__(self, participant: Participant, run: BidsFile, extras: Extras) -> None:
        self._participant, self._run, self._extras = participant, run, extras
        self._spaces = Spaces(participant, run)
        self.warnings: list[str] = []

    def usable(self, variants: list[Variant]) -> list[Variant]:
        """SUVR needs voxels that are in the reference region's space, or can be brought to it."""
        if not self._extras.reference_region or self._run.suffix != "pet":
            return variants
        region = self._region()
        variants = [variant for variant in variants if variant.form != "surface"] or variants
        stated = self._spaces.space_named(region)
        if stated is None:
            return variants
        routes = [(variant, self._spaces.route_of(variant, stated)) for variant in variants]
        # One's own mask is carried to a shared space if it can be, for the group's images.
        direct = [v for v, steps in routes if steps == [] and "space" in parse_entities(region)]
        if reachable := direct or [variant for variant, steps in routes if steps is not None]:
            return reachable
        raise InputError(
            f"{region.name} is in space {stated}, and no transform on disk leads there from"
            f" {self._run.path.name}. Give a region in the PET's space, or run PETPrep with"
            f" --output-spaces {stated}."
        )

    def source(self, recipe: Recipe, stem: str) -> Source:
        variant, run = recipe.variant, self._run
        masks = self._participant.companions(run, lambda file: _is_brain_mask(file, run))
        source = Source(
            files=[str(require_file(file.path)) for file in variant.files],
            stem=stem,
            brain_mask=str(masks[0].path) if masks else None,
            transforms=recipe.transforms,
            uris=[file.uri for file in variant.files],
        )
        if run.suffix not in NATIVE_SPACES:
            return source
        source = replace(source, metadata=self._participant.metadata(run))
        return self._pet(source, variant) if run.suffix == "pet" else self._bold(source, recipe)

    def _region(self) -> Path:
        return own_reference_region(
            self._participant, self._run, str(self._extras.reference_region)
        )

    def _pet(self, source: Source, variant: Variant) -> Source:
        self.warnings += injection_warnings(source.stem, source.metadata, self._extras.pet_window)
        if not self._extras.reference_region:
            return source
        region = require_file(self._region())
        stated = self._spaces.space_named(region)
        if stated is None:
            self.warnings.append(
                f"{region.name} does not name its space, and was taken to lie in {variant.space}."
            )
        steps = stated and self._spaces.route_of(variant, stated)
        return replace(source, reference_region=str(region), reference_transforms=steps or ())

    def _bold(self, source: Source, recipe: Recipe) -> Source:
        seeds = [own_version(self._participant, self._run, file) for file in self._extras.seeds]
        source = replace(
            source,
            confounds=self._confounds(source.stem),
            events=None if seeds else self._events(),
            seeds=list(map(str, seeds)),
            seed_transforms=self._seed_route(seeds, recipe),
            **scrubbing_of(self._run.path),
        )
        if source.outliers and source.n_dropped is None:
            whole = [file.path for file in self._confound_tables() if has_content(file.path)]
            if whole:
                n_dropped = len(read_table(whole[0])) - len(read_table(source.outliers))
                if n_dropped >= 0:
                    return replace(source, n_dropped=n_dropped)
        return source

    def _confounds(self, stem: str) -> str | None:
        """They belong to one acquisition, and to the stage of processing that they were made at."""
        run, chosen = self._run, self._extras.confounds
        if chosen:
            if not self._may_be_own(chosen):
                raise InputError(
                    f"{Path(chosen).name} is another run's than {run.path.name}, and so is its"
                    " motion. Leave --confounds out, or select that run alone."
                )
            return chosen
        if is_denoised(run.path):
            return None
        if (stage := run.entities.get("desc", "preproc")) != "preproc":
            self.warnings.append(
                f"No confounds were regressed out of {stem}: they were measured before the stage"
                f" desc-{stage}, and could bring back what it removed. --confounds overrides this."
            )
            return None
        for table in self._confound_tables():
            if table.dataset is run.dataset:
                return str(table.path)
        self.warnings.append(
            f"No confounds table was found for {stem}, so none were regressed out."
        )
        return None

    def _confound_tables(self) -> list[BidsFile]:
        tables = self._participant.inherited(
            self._run, ["timeseries", "regressors"], ".tsv", desc="confounds"
        )
        return [table for table in tables if same_acquisition(table, self._run)]

    def _events(self) -> str | None:
        run, chosen = self._run, self._extras.events
        if chosen:
            if not self._may_be_own(chosen):
                self.warnings.append(
                    f"{run.path.name} got the events of another run, {Path(chosen).name}."
                )
            return chosen
        for table in self._participant.inherited(run, ["events"], ".tsv")[:1]:
            if self._is_concatenation():
                self.warnings.append(
                    f"{run.path.name} joins several runs, so the onsets of {table.path.name} do not"
                    " fit it and were left out. Let XCP-D write each run."
                )
            elif table.is_unfetched:
                self.warnings.append(
                    f"{table.path.name} has not been fetched, so there are no event-locked curves."
                    " Run `datalad get` on it."
                )
            # Resting runs often have an events file with a header alone, or an empty one.
            elif has_content(table.path) and len(read_text(table.path).strip().splitlines()) > 1:
                if self._participant.is_another_runs(table, run):
                    self.warnings.append(
                        f"{run.path.name} has no events of its own, and inherits"
                        f" {table.path.name} from another run. Check that their timing is the same."
                    )
                return str(table.path)
        return None

    def _is_concatenation(self) -> bool:
        """Denoised, and named without the run that tells its preprocessed inputs apart."""
        acquisition = {
            k: v for k, v in self._run.entities.items() if k in ("ses", "task", "acq", "dir", "run")
        }
        parts = {
            (file.entities.get("dir"), file.entities.get("run", "").lstrip("0"))
            for file in self._participant.files
            if file.suffix == "bold"
            and acquisition.items() <= file.entities.items()
            and {"dir", "run"} & (file.entities.keys() - acquisition.keys())
        }
        return is_denoised(self._run.path) and "run" not in acquisition and len(parts) > 1

    def _may_be_own(self, table: str) -> bool:
        """Whether a table's name leaves it open that it is this run's."""
        named, of_run = parse_entities(table), self._run.entities
        keys = ("sub", "ses", "task", "acq", "dir", "run") if "sub" in named else ()
        return all(same_label(k, named[k], of_run[k]) for k in keys if k in named and k in of_run)

    def _seed_route(self, seeds: list[Path], recipe: Recipe) -> list[Step]:
        """Seeds without a route to the graph are judged by their label when they are read."""
        stated = {self._spaces.space_named(file) for file in seeds}
        if recipe.variant.form != "volume" or len(stated) != 1 or (start := stated.pop()) is None:
            return []
        end = recipe.reached or self._spaces.space_of(self._run)
        steps = self._spaces.route(start, end)
        if steps is None and end in NATIVE_SPACES.values():
            raise InputError(
                f"no transform on disk leads from {seeds[0].name} to {self._run.path.name}. Give"
                " seeds in its space."
            )
        return steps or []


def _is_brain_mask(file: BidsFile, run: BidsFile) -> bool:
    return (
        file.is_volume
        and (file.suffix, file.entities.get("desc")) == ("mask", "brain")
        and file.datatype == run.datatype != "anat"
        and all(
            file.entities.get(key) == run.entities.get(key) for key in ("space", "cohort", "res")
        )
    )
