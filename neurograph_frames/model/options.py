"""What a user asks of a cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

from ..errors import InputError
from ..limits import MAX_PERMUTATIONS, check_limit

FOCUS_IMAGES = ("map", "asymmetry")
NO_REPEATS = NO_BLOCKS = "none"
NORMALIZATIONS = "none", "mean"


@dataclass(frozen=True, kw_only=True)
class Model:
    """The columns that play each part in a cohort's linear model, and what is tested with them.

    ``group_analysis``, ``refit`` and ``init_group_wf`` take these as keywords, and ``ngf group``
    and the BIDS App as flags.

    Parameters
    ----------
    group_by : str, optional
        Compare the groups in this column.
    controls : str, optional
        The group or condition that is subtracted from the others (default: the first of an ordered
        column or of its Levels, else one with a name such as control or placebo, else the first in
        the alphabet).
    predictors : str or list of str
        Test the slope on each of these columns of numbers.
    covariates : str or list of str
        Adjust for these columns; numeric codes need Levels in the table's JSON.
    within : str, optional
        Compare each person's maps across the values of this column; in the App an entity, such as
        ses or task.
    permutations : int
        Permutations of each test; a small cohort gets every possible one.
    blocks : str, optional
        The column of families or matched pairs, which become the units of the test; or none.
    repeats : str, optional
        The column, or in the App the entity, that tells a person's independent runs apart, for
        measures that are free of noise; or none.
    interactions : bool
        Also test whether each predictor's slope differs between the groups.
    measures : str or list of str
        Name beforehand what is tested, and correct p for that alone: columns of measures.tsv or
        levels.tsv, map or asymmetry for foci, or spectrum (default: all).
    means : bool
        Beside a comparison, also give images, foci and sentences for each group's own mean.
    flip_by : str, optional
        Mirror the people with this value first, as in side=R, so that strokes or epilepsies of
        either side can be pooled; the same share of those with no side is mirrored too.
    normalize : {"none", "mean"}, optional
        Divide every map by its own mean, or take its scale as it is (default: as it is, but raw
        counts are not compared).

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> ngf.Model(group_by="diagnosis", covariates="age").between
    ['diagnosis', 'age']
    """

    group_by: str | None = None
    controls: str | None = None
    predictors: Sequence[str] = ()
    covariates: Sequence[str] = ()
    within: str | None = None
    permutations: int = 5000
    blocks: str | None = None
    repeats: str | None = None
    interactions: bool = False
    measures: Sequence[str] = ()
    means: bool = False
    flip_by: str | None = None
    normalize: str | None = None

    def __post_init__(self) -> None:
        for part in "predictors", "covariates", "measures":
            names = getattr(self, part)
            object.__setattr__(self, part, [names] if isinstance(names, str) else list(names))
        names = [name.lower() for name in (*self.between, self.within, self.repeats) if name]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"The column {repeated[0]} is named twice in the model. Name it once.")
        if not hasattr(self.permutations, "__index__") or self.permutations < 1:
            raise InputError("--permutations must be a whole number above 0.")
        check_limit(self.permutations, MAX_PERMUTATIONS, "permutations", "Lower --permutations.")
        check_normalization(self.normalize)
        if self.controls is not None:
            object.__setattr__(self, "controls", str(self.controls))
            if not (self.group_by or self.within):
                raise InputError("--controls names a value of --group-by or --within. Give one.")
        if self.flip_by is not None:
            split_flip(self.flip_by)
        if self.interactions and not (self.group_by and self.predictors):
            raise InputError("--interactions needs --group-by and --predictors.")

    @property
    def between(self) -> list[str]:
        """The columns that describe a person."""
        return [*filter(None, [self.group_by]), *self.predictors, *self.covariates]

    @property
    def columns(self) -> list[str]:
        """All columns that it reads."""
        others = self.within, self.blocks, self.repeats
        return [*self.between, *(name for name in others if name and name != NO_REPEATS)]

    def asks_for(self, name: str) -> bool:
        return not self.measures or name in self.measures


MODEL_NAMES = tuple(option.name for option in fields(Model))


def model_among(options: Mapping[str, object]) -> Model:
    """Make a model of those options that are a model's."""
    return Model(**{name: options[name] for name in MODEL_NAMES if name in options})  # type: ignore[arg-type]


def split_flip(flip_by: str) -> tuple[str, str]:
    column, _, value = (part.strip() for part in str(flip_by).partition("="))
    if not (column and value):
        raise InputError(
            f"--flip-by takes a column and its value, such as side=R; not {flip_by!r}."
        )
    return column, value


def check_normalization(normalize: str | None) -> None:
    if normalize not in (None, *NORMALIZATIONS):
        raise InputError(f"--normalize must be none or mean, not {normalize!r}.")
