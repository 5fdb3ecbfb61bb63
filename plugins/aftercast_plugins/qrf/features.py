"""The numbers that a forest splits on, each named as [FIELD:]STATISTIC[@previous|@change]."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array, from_cases, take
from aftercast.errors import OptionError, list_some
from aftercast.predictive import Members, Predictive
from aftercast.times import YEAR, months_of

INPUT = ""
_NUMBER = r"-?\d+(?:\.\d+)?(?:e-?\d+)?"
_SYNTAX = re.compile(
    rf"(?:(?P<field>.+):)?(?P<statistic>mean|spread|median|min|max|q(?:100|\d?\d(?:\.\d+)?)"
    rf"|(?:above|below){_NUMBER}|direction|season|month)(?:@(?P<when>previous|change))?"
)
_CALENDAR = {"season": 2, "month": 12}
_SECTORS = 8
_ENSEMBLE_DEFAULTS = ("mean", "spread", "min", "q10", "median", "q90", "max")


@dataclass(frozen=True)
class Feature:
    field: str
    statistic: str
    when: str

    @classmethod
    def parse(cls, text: str) -> "Feature":
        if not (match := _SYNTAX.fullmatch(text)):
            raise OptionError(
                f"--features: {text!r} is not one. Write [PREDICTOR:]STATISTIC[@previous|@change]"
                " with mean, spread, median, min, max, q10, above5, below273.15 or direction; or"
                " season, month or default."
            )
        return cls(match["field"] or INPUT, match["statistic"], match["when"] or "")

    def __str__(self) -> str:
        return f"{self.field}{self.field and ':'}{self.statistic}{self.when and '@'}{self.when}"

    @property
    def width(self) -> int:
        """A factor is one indicator for each of its levels."""
        return (_CALENDAR | {"direction": _SECTORS + 2}).get(self.statistic, 1)


def with_defaults(named: Sequence[str], kinds: Mapping[str, str]) -> list[Feature]:
    """What was named, and defaults for each field of which nothing was.

    `kinds` calls each field "ensemble", "amounts" (one with zeros), "direction" or "single".
    """
    chosen = [Feature.parse(text) for text in named if text != "default"]
    if unknown := {each.field for each in chosen} - set(kinds):
        raise OptionError(
            f"--features: there is no predictor {list_some(sorted(unknown))}; found"
            f" {list_some(sorted(filter(None, kinds)), 100)}."
        )
    for field, kind in kinds.items():
        if any(each.field == field for each in chosen) and (
            field != INPUT or "default" not in named
        ):
            continue
        statistics = {"single": ["mean"], "direction": ["direction"]}.get(kind, ["mean", "spread"])
        if field == INPUT:
            statistics = (
                statistics
                if len(statistics) == 1
                else [*_ENSEMBLE_DEFAULTS, *["above0"] * (kind == "amounts")]
            )
            statistics.append("season")
        chosen += [Feature(field, statistic, "") for statistic in statistics]
    return list(dict.fromkeys(chosen))


def feature_values(
    feature: Feature, forecasts: Predictive, like: Array, valid: Array, previous: Array
) -> Array:
    """(run, lead, width, point). `previous` is the index of each lead's predecessor, or -1."""
    if feature.statistic in _CALENDAR:
        columns = np.moveaxis(_calendar(feature.statistic, valid), 0, 2)[..., None]
        return np.broadcast_to(columns, (*columns.shape[:3], like.shape[-1]))
    values = from_cases(_statistic(feature.statistic, forecasts), like)
    if not feature.when:
        return values
    before = take(values, previous, 1)
    return np.asarray(before if feature.when == "previous" else values - before)


def _calendar(name: str, valid: Array) -> Array:
    if name == "season":
        return np.stack([wave(2 * math.pi * valid / YEAR) for wave in (np.sin, np.cos)])
    return np.asarray(months_of(valid) == np.arange(12)[:, None, None], float)


def _statistic(name: str, forecasts: Predictive) -> Array:
    if name in ("mean", "spread"):
        return np.asarray(getattr(forecasts, name)())
    if name == "direction":
        angles = np.radians(
            forecasts.values if isinstance(forecasts, Members) else forecasts.mean()[None]
        )
        east, north = (Members(wave(angles)).mean() for wave in (np.sin, np.cos))
        sector = np.rint(np.arctan2(east, north) * _SECTORS / (2 * math.pi)) % _SECTORS
        return np.concatenate([(sector == np.arange(_SECTORS)[:, None]) + 0 * east, [east, north]])
    if name.startswith(("above", "below")):
        threshold = np.array([np.float32(name[5:])], float)
        tie = 3e-7 * np.abs(threshold)  # what single precision and a change of units can do
        if name.startswith("above"):
            return 1 - forecasts.cdf(threshold + tie)
        return forecasts.below(threshold - tie)
    ends = {"min": 0.0, "median": 50.0, "max": 100.0}
    return forecasts.quantile(np.array([(ends[name] if name in ends else float(name[1:])) / 100]))
