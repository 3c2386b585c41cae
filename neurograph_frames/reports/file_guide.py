"""The few files of a result that a reader should open first."""

from ..graphs.anatomy import SurfaceAnatomy, VoxelAnatomy
from ..results.cohort_images import extent_name, focus_name
from ..results.cohort_record import CohortFacts
from ..results.manifest import VOLUMES
from ..results.result import Result
from ..results.volumes import volume_names
from ..wording.claims import contrast_title

_MOST_IMAGES = 4
_TABLES = {
    "group": {
        "peaks": "the regions that each finding covers, as a paper's table lists them",
        "foci": "each effect's peaks, with their intervals and p",
        "scores": "how far each person shows each effect",
        "effects": "each effect's wavelength",
        "tests": "every test of the measures, such as LI, by band",
        "level_tests": "the tests of the mean, left minus right and the conventional index",
        "measures": "each participant's measures, for your own statistics",
        "levels": "each participant's mean, left minus right and conventional index",
    },
    "analysis": {
        "laterality": "each map's laterality index, by band",
        "bands": "each band's wavelength",
        "eventlocked": "each band's energy around the events",
    },
}


def file_guide(result: Result, contrasts: list[str]) -> list[tuple[str, str]]:
    """List files by their path in the results, each with what it holds."""
    record, images = result.record, dict[str, str]()
    tables = {k: v for k, v in _TABLES[record.owner].items() if result.table(k) is not None}
    if record.is_cohort:
        for name in contrasts:
            stem = CohortFacts.of(record).contrasts[name]
            title = contrast_title(name, CohortFacts.of(record))
            images[focus_name(stem, "map", "effect", 0)] = title[0].lower() + title[1:]
            images[extent_name(stem, "map")] = "its extent's corrected p; above 1.3 is p < 0.05"
            images[focus_name(stem, "asymmetry", "effect", 0)] = (
                "each place less its mirror image, so left − right on the left side"
            )
            images[extent_name(stem, "asymmetry")] = "that one's extent"
    else:
        first = next((n for n in result.image_names() if n.endswith("band01_map")), "")
        images[first] = "the first input's coarsest band; the other bands lie beside it"
    guide = [(f"{record.prefix}{name}.tsv", text) for name, text in tables.items()]
    known, as_volumes = result.image_names(), volume_names(result)
    for name in [name for name in images if name in known][:_MOST_IMAGES]:
        if name in as_volumes:
            guide.append((f"{VOLUMES}/{name}.nii.gz", images[name]))
        elif isinstance(result.graph.anatomy, SurfaceAnatomy | VoxelAnatomy):
            guide += [(file.name, images[name]) for file in result.image_files(name)]
    return guide
