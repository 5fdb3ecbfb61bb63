"""What each column of a table is. Learners go by a feature's role, and never by its name."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum

from aftercast.compute.arrays import Array


class Role(StrEnum):
    """A role says what kind of thing a feature is. The values are stored in models."""

    # The forecast: its mean, the logarithm of its spread, and its share of members above zero.
    MEAN = "mean"
    SPREAD = "spread"
    WET_SHARE = "wet_share"
    # One member's departure from the mean.
    MEMBER = "member"
    # A further field's mean, and its spread.
    FIELD = "field"
    FIELD_SPREAD = "field_spread"
    # A field's change to a neighbouring lead.
    CHANGE = "change"
    # The forecast's departure from its own recent level.
    ANOMALY = "anomaly"
    LEAD = "lead"
    # The hour of the day, or the time of year.
    CALENDAR = "calendar"
    # Latitude, longitude or altitude.
    PLACE = "place"
    # This is 1 at one site, and 0 at all others.
    SITE = "site"
    # A site's mean error in training, that of its neighbours, and its own in the last weeks.
    SITE_BIAS = "site_bias"
    NEIGHBOURS_BIAS = "neighbours_bias"
    RECENT_BIAS = "recent_bias"
    # Any other signed error of the past, and the size of past errors.
    ERROR = "error"
    ERROR_SIZE = "error_size"


@dataclass(frozen=True)
class Feature:
    """A feature is one column of a table. Its name is shown and stored, and never parsed."""

    name: str
    role: Role
    # The user's predictor that it comes from, if any. That predictor may be called anything.
    source: str = ""


# Features with their values, which broadcast to (run, lead, point).
Columns = Iterator[tuple[Feature, Array]]
MEAN = Feature("mean", Role.MEAN)


def find_anchors(roles: Sequence[Role]) -> list[int]:
    """Find the columns that a fit takes at face value: the mean, and with many sites their bias."""
    anchors = [roles.index(Role.MEAN)]
    if Role.NEIGHBOURS_BIAS in roles:  # only a table of many sites has it
        biases = [role for role in (Role.RECENT_BIAS, Role.SITE_BIAS) if role in roles]
        anchors += [roles.index(role) for role in biases[:1]]
    return anchors


def name_uniquely(features: Sequence[Feature]) -> list[str]:
    """Return the features' names, marking those of a user's predictor if they are taken."""
    taken = {feature.name for feature in features if not feature.source}
    names = []
    for feature in features:
        name = feature.name
        while feature.source and name in taken:
            name += " (predictor)"
        taken.add(name)
        names.append(name)
    return names
