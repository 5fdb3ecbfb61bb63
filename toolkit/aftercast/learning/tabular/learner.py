"""The table that a learner sees, and what the learner is asked to do with it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, dataclass_transform

from aftercast import registry
from aftercast.compute.arrays import Array
from aftercast.compute.notes import warn
from aftercast.errors import AftercastError, OptionError, first_line
from aftercast.learning.tabular.features.roles import Role, find_anchors
from aftercast.learning.tabular.predictions import Prediction
from aftercast.learning.tabular.targets import Target
from aftercast.options import list_options

FOLDS = 4
# What a learner has learnt, by name. Arrays and numbers can be saved; other objects cannot.
LearnerState = Mapping[str, Any]
# Every learner that has been defined is kept here, so that one in a notebook needs no entry point.
_defined_learners: dict[str, type["Learner"]] = {}


@dataclass(frozen=True)
class Rows:
    """Rows are cases in random order, with their features in standard units and without gaps."""

    # (row, feature). The first feature is the forecast's mean.
    x: Array
    names: Sequence[str]
    target: Target
    # Each row's number among the model's sites, or -1; and its number among the cycles and leads.
    site: Array
    lead: Array
    # The observations, as `target.forward` gives them. They are NaN when predicting.
    y: Array
    # Each row's fold of the cross-validation. Rows of one valid time share a fold.
    fold: Array
    roles: Sequence[Role] = ()
    # The user's seed, for any random draws.
    seed: int = 0
    # In cross-validation, the fold that these rows leave out.
    held_out_fold: int | None = None

    def __len__(self) -> int:
        return len(self.x)

    def take(self, index: Any) -> "Rows":
        """Pick some of the rows, by a mask, a slice or their positions."""
        arrays = {name: getattr(self, name)[index] for name in ("x", "site", "lead", "y", "fold")}
        return replace(self, **arrays)

    def at_most(self, count: int) -> "Rows":
        """Take the first rows, which are a fair sample."""
        return self.take(slice(count))

    def columns(self, *names: str) -> list[int]:
        """Find the columns of `x` that have these names."""
        return [self.names.index(name) for name in names if name in self.names]

    def columns_with_role(self, *roles: Role) -> list[int]:
        """Find the columns of `x` that have any of these roles."""
        return [column for column, role in enumerate(self.roles) if role in roles]

    @property
    def anchors(self) -> list[int]:
        """These are the columns that a fit should take at face value, and not shrink."""
        return find_anchors(self.roles)


@dataclass_transform(kw_only_default=True)
class Learner(ABC):
    """A learner fits and predicts on one table of features, for all sites and leads together.

    Aftercast builds the table, cross-validates the learner and stores its state. Declare options
    as annotated class attributes with defaults, and describe them in the docstring's `Args`.
    """

    # Of two learners that score alike, `auto` takes the less complex. Ours go from 1 to 3.
    complexity: ClassVar[float] = 10
    # `auto` does not try it on fewer rows than this.
    fewest_rows: ClassVar[int] = 0
    # One that predicts slowly is left out of an average where that serves whole grids.
    is_quick_on_grids: ClassVar[bool] = True
    # Names for the axes of the state's arrays, in the stored model. One may be "feature".
    dimensions: ClassVar[Mapping[str, tuple[str, ...]]] = {}

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "__init__" not in vars(cls):
            cls.__doc__ = cls.__doc__ or " "  # or the dataclass would make one up
            dataclass(kw_only=True)(cls)
        if "fit" in vars(cls):  # unpickling makes an empty copy of a class first
            _defined_learners[cls.__name__] = cls

    def __post_init__(self) -> None:
        for option in list_options(type(self)):
            setattr(self, option.name, option.convert(getattr(self, option.name)))

    @abstractmethod
    def fit(self, rows: Rows) -> LearnerState:
        """Return all that is learnt from these rows. Nothing may be kept on the learner itself."""

    @abstractmethod
    def predict(self, state: LearnerState, rows: Rows) -> Prediction:
        """Predict `rows.y`, as LocationScale, Quantiles or SingleValues."""

    def list_variants(self, rows: Rows, pool: bool) -> Sequence[Self]:
        """List the settings that `auto` should try, simplest first. By default there is one."""
        return [self]

    def merge(self, fold_states: Sequence[LearnerState]) -> LearnerState | None:
        """Join the folds' fits into the final model. By default there is a new fit to all rows."""
        return None

    @property
    def name(self) -> str:
        """This is the name that the learner is registered under, or else that of its class."""
        _defined_learners[type(self).__name__] = type(self)
        return registry.find_name(type(self), registry.LEARNERS)

    @property
    def label(self) -> str:
        """This is how `train` prints the learner. It should tell the variants apart."""
        return self.name

    def _read_state_of_version_1(self, state: LearnerState) -> LearnerState:
        return state


@dataclass(frozen=True)
class Candidate:
    """A candidate is a learner with its settings. `kind` names its class, and `label` all of it."""

    kind: str
    label: str
    learner: Any

    @classmethod
    def of(cls, learner: Learner) -> "Candidate":
        return cls(learner.name, learner.label, learner)


def list_learners() -> list[Learner]:
    """Construct every learner that is installed, from the simplest. Warn of any that is broken."""
    learners = []
    for name in registry.entry_points(registry.LEARNERS):
        try:
            learners.append(find_learner(name)())
        except (AftercastError, TypeError) as error:
            warn(f"The learner {name} is left out: {first_line(error)}.")
    return sorted(learners, key=lambda learner: learner.complexity)


def is_learner_name(name: str) -> bool:
    return name in registry.entry_points(registry.LEARNERS) or name in _defined_learners


def find_learner(name: str) -> type[Learner]:
    """Return the class of the learner that has this name."""
    if name not in registry.entry_points(registry.LEARNERS):
        if name not in _defined_learners:
            raise OptionError(f"The learner {name!r} is not installed.")
        return _defined_learners[name]
    learner = registry.load_entry(name, registry.LEARNERS)
    if not (isinstance(learner, type) and issubclass(learner, Learner)):
        raise OptionError(f"The learner {name!r} is no subclass of aftercast.learning.Learner.")
    return learner
