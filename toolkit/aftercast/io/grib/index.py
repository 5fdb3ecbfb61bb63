"""The labels of every field in some GRIB files, read without their values."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from aftercast.compute.progress import with_progress
from aftercast.errors import AftercastError
from aftercast.io.grib.grids import Grid, Scanning, grid_of
from aftercast.io.grib.messages import Keys, Location, locations, opened, pattern_of
from aftercast.io.grib.products import Product, parameter_of, product_of
from aftercast.times import DAY, HOUR, timestamp

# Code table 4.6: some centres number the negative and the positive perturbations alike.
NEGATIVE, POSITIVE = 2, 3
# Code table 4.4.
_STEP_SECONDS = {0: 60, 1: HOUR, 2: DAY, 10: 3 * HOUR, 11: 6 * HOUR, 12: 12 * HOUR, 13: 1}


@dataclass(frozen=True, slots=True)
class Record:
    location: Location
    run: int
    lead: int
    period: int
    # The member, percentile or threshold; None for a single forecast.
    label: float | None
    perturbation: int | None
    # Of a layer, its two surfaces.
    level: tuple[float, float]
    scanning: Scanning | None


@dataclass(frozen=True)
class Identity:
    product: Product
    level_type: str
    grid: int | str


# What a field is of, its percentile or threshold, its level, and the order of its values.
Description = tuple[Identity, float | None, tuple[float, float], Scanning | None]


class Index:
    """Records by what they are of. Files are added one by one, and only the labels matter."""

    def __init__(self) -> None:
        self.records: dict[Identity, list[Record]] = {}
        # By `Identity.grid`: the grid, or why it cannot be read.
        self.grids: dict[int | str, Grid | AftercastError] = {}
        self.centres: dict[Identity, str] = {}
        # ecCodes is slow to look these up, and most fields repeat them.
        self._patterns: dict[bytes | None, Description] = {}
        self._parameters: dict[Any, Product] = {}
        self._sections: dict[str, tuple[int | str, Scanning | None]] = {}

    def add(self, path: Path) -> int:
        """How many fields the file has."""
        listed = []
        with path.open("rb") as file:
            found = list(locations(str(path.absolute()), file))
            for location in with_progress(found, path.name):
                sections = location.sections(file, labels_only=True)
                with opened(location, sections) as keys:
                    listed.append(self._record(location, keys, pattern_of(sections)))
        for identity, record in listed:  # only now, so that a damaged file adds nothing
            self.records.setdefault(identity, []).append(record)
        return len(found)

    def _record(
        self, location: Location, keys: Keys, pattern: bytes | None
    ) -> tuple[Identity, Record]:
        if pattern is None or pattern not in self._patterns:
            self._patterns[pattern] = self._described(location, keys)
        identity, label, level, scanning = self._patterns[pattern]
        product, perturbation = identity.product, None
        if product.kind == "values" and not product.qualifier.startswith(("em", "es")):
            label, perturbation = _member(keys), keys.integer("typeOfEnsembleForecast")
        times = (0, 0, 0) if product.refusal else _times(keys)
        return identity, Record(location, *times, label, perturbation, level, scanning)

    def _described(self, location: Location, keys: Keys) -> Description:
        # Parameters that ecCodes does not know all have the number 0.
        code = keys.integer("edition"), keys.integer("paramId")
        if not code[1] or code not in self._parameters:
            self._parameters[code] = parameter_of(keys)
        product, label = product_of(keys, self._parameters[code], keys.text("stepType"))
        grid, scanning = self._grid(location, keys)
        identity = Identity(product, keys.text("typeOfLevel"), grid)
        if identity not in self.centres:
            self.centres[identity] = keys.text("centreDescription")
        return identity, label, _level(keys, identity.level_type), scanning

    def _grid(self, location: Location, keys: Keys) -> tuple[int | str, Scanning | None]:
        section = keys.text("md5GridSection")
        if section not in self._sections:
            try:
                with opened(location) as own:
                    grid = grid_of(own)
                self.grids.setdefault(identity := grid.identity, grid)
                self._sections[section] = identity, grid.scanning
            except AftercastError as error:  # which matters only if this variable is wanted
                self.grids[section], self._sections[section] = error, (section, None)
        return self._sections[section]


def _member(keys: Keys) -> int | None:
    number = keys.integer("number")
    if number is None or number:
        return number
    in_ensemble = keys.integer("totalNumber") or keys.text("dataType") in ("cf", "pf", "fcmean")
    return 0 if in_ensemble or keys.integer("typeOfEnsembleForecast") in range(5) else None


def _times(keys: Keys) -> tuple[int, int, int]:
    run = _stamp(keys.integer("dataDate"), keys.integer("dataTime"))
    start, end = keys.number("startStep"), keys.number("endStep")
    lead = _stamp(keys.integer("validityDate"), keys.integer("validityTime")) - run
    if end and not lead:  # the writer has not filled in the end of the period
        lead = round(end * _STEP_SECONDS[keys.integer("stepUnits")])
    return run, lead, round(lead * (end - start) / end) if end else 0


@lru_cache(maxsize=4096)
def _stamp(date: int, time: int) -> int:
    return timestamp(f"{date:08d}T{time:04d}")


def _level(keys: Keys, kind: str) -> tuple[float, float]:
    if not kind.endswith("Layer"):
        exact = None if kind.startswith("isobaric") else keys.scaled("FirstFixedSurface")
        level = (keys.number("level") or 0.0) if exact is None else exact
        return level, level
    top, bottom = (keys.scaled(f"{which}FixedSurface") for which in ("First", "Second"))
    if top is None or bottom is None:
        top, bottom = (keys.number(f"{which}Level") or 0.0 for which in ("top", "bottom"))
    return top, bottom
