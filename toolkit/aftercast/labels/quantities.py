"""What a cube measures: its name, its units, and the values that it can take."""

import math
import re
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from cf_units import Unit, suppress_errors
from iris.std_names import STD_NAMES

from aftercast.compute.arrays import Array
from aftercast.compute.notes import note
from aftercast.errors import MismatchError, list_some
from aftercast.labels.unit_names import Label, stated_units

_AMOUNT = "lwe_thickness_of_precipitation_amount"
_RATE = "lwe_precipitation_rate"
_SYNONYMS = {
    "air_temperature": (
        "t2m 2t t2 tas temperature temp 2_metre_temperature air_temp temperature_2m "
        "temperature_at_screen_level"
    ),
    "dew_point_temperature": "dew_point_2m d2m 2d dewpoint dew_point 2_metre_dewpoint_temperature",
    "wind_speed": (
        "si10 10si ws ws10 wspd wind windspeed sfcwind 10_metre_wind_speed "
        "wind_speed_at_10m wind_speed_10m"
    ),
    "wind_speed_of_gust": "gust wind_gusts wind_gust fg10 10fg i10fg",
    "relative_humidity": "rh hurs",
    "surface_altitude": "orography orog elevation altitude",
    _AMOUNT: (
        "tp total_precipitation precipitation precip rain rainfall precipitation_amount "
        "thickness_of_rainfall_amount rainfall_amount"
    ),
    _RATE: "rainfall_rate precipitation_flux precipitation_rate",
}
_USUAL_NAMES = {word: name for name, words in _SYNONYMS.items() for word in words.split()}

# A pattern of names; the least and greatest possible value; a value that only a code for
# "missing" exceeds; and the units of the three.
_RANGES = (
    (r"wind_speed(_of_gust)?", 0.0, math.inf, 250.0, "m s-1"),
    (r"(lwe_)?thickness_of_\w*(precipitation|fall)_amount", 0.0, math.inf, 9000.0, "mm"),
    (r"lwe_\w*(precipitation|fall)_rate", 0.0, math.inf, 9000.0, "mm h-1"),
    (r"relative_humidity|\w*cloud_area_fraction", 0.0, 100.0, 900.0, "%"),
    (r"visibility_in_air|surface_snow_thickness", 0.0, math.inf, math.inf, "m"),
    (r"(air|dew_point|wet_bulb|surface)_temperature", -math.inf, math.inf, 900.0, "K"),
)
# No weather has these, in kelvin, but Celsius taken for kelvin does, and the reverse.
_TOO_COLD, _TOO_HOT = 130.0, 420.0
_ROUNDING = 3e-7
# Ends the name of an event that need only happen somewhere near.
_VICINITY = re.compile(r"_in_(?:variable_)?vicinity$")
_LOWEST_CODE = -98.0  # -99, -999 and the like, in whatever units
_CODES = (-999.0, -999.9, -9999.0, -99999.0, -32767.0, -32768.0)

_DIFFERENCES = re.compile(
    r"^(standard_deviation_of|residual_of|difference_between|change_over_time_in"
    r"|forecast_error_of)_"
    r"|_(anomaly|difference|depression|increment|error|bias|spread)$"
)
_QUALIFIERS = re.compile(
    r"^(?:\d+_?m(?:etre)?_|(?:max|min|mean|avg)_)+"
    r"|(?:_?(?:at_)?\d+_?(?:m|cm|ft|hpa|h|hr|min)?|_(?:max|min|mean|avg|sum|total|hub|hub_height))+$"
)
# CF's names for the same water by mass, with units that they can have.
_BY_MASS = {
    _AMOUNT: ("precipitation_amount", "kg m-2"),
    _RATE: ("precipitation_flux", "kg m-2 s-1"),
}


def usual_name(name: str) -> str:
    """The CF standard name for a common short name; otherwise the name in lower case."""
    plain = re.sub(r"\W+", "_", name.strip().lower()).strip("_")
    return _USUAL_NAMES.get(plain, plain)


@dataclass(frozen=True)
class Conversion:
    """A change of units: `factor * value + offset`."""

    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, values: Any) -> Any:
        if self == Conversion():
            return values
        return values * np.float64(self.factor) + self.offset

    @property
    def inverse(self) -> "Conversion":
        return Conversion(1 / self.factor, -self.offset / self.factor)


@dataclass(frozen=True)
class Quantity:
    """A diagnostic and its units."""

    name: str
    units: Unit
    long_name: str | None = None
    cell_methods: tuple[Any, ...] = ()
    # Learnt from a distribution that was bounded at zero, for names that we do not know.
    non_negative: bool = False
    # From CF's `units_metadata`.
    stated_difference: bool = False
    # What a user has said of it, such as a wind farm's capacity.
    bounds: tuple[float, float] = (-math.inf, math.inf)

    def __str__(self) -> str:
        return f"{self.name} in {self.units}"

    @property
    def metadata(self) -> dict[str, Any]:
        """Keywords that name a cube or a coordinate after this quantity."""
        if self.name in STD_NAMES:
            by_mass, units = _BY_MASS.get(self.name, (self.name, "1"))
            name = by_mass if self.units.is_convertible(units) else self.name
            return {"standard_name": name, "long_name": self.long_name, "units": self.units}
        return {"long_name": self.name, "units": self.units}

    def conversion_from(self, other: "Quantity", what: str) -> Conversion:
        """How to bring `other`, which users know as `what`, to these units."""
        names = {usual_name(self.name), usual_name(other.name)} - {"unknown"}
        if len(names) > 1 and len({usual_name(v.name_at_a_point) for v in (self, other)}) == 1:
            raise MismatchError(
                f"The forecast is of {self.name}, but {what}: {other.name}. Those are different"
                " events: put both through `probabilities --vicinity`, or neither."
            )
        if len(names) > 1:
            raise MismatchError(
                f"The forecast is of {self.name}, but {what}: {other.name}. Check the files; "
                "if they are the same quantity, rename one with `aftercast convert --name`."
            )
        ours, theirs = self.time_methods, other.time_methods
        if ours and theirs and (ours ^ theirs) & {"maximum", "minimum"}:
            raise MismatchError(
                f"The forecast is of each period's {list_some(sorted(ours))}, but {what}: its "
                f"{list_some(sorted(theirs))}. Check the files."
            )
        conversion = self.units_from(other.units, what)
        return Conversion(conversion.factor) if other.is_difference else conversion

    def units_from(self, units: Unit, what: str) -> Conversion:
        conversion = _conversion(str(units), str(self.units), usual_name(self.name))
        labels = [each for each in (units, self.units) if isinstance(each, Label)]
        if conversion is None and labels:
            raise MismatchError(
                f"The units of {what} ({units}) differ from those of the forecast ({self.units}),"
                f" and {str(labels[0])!r} is not a unit that can be converted. Spell both alike."
            )
        if conversion is None:
            raise MismatchError(
                f"The units of {what} ({units}) cannot be converted to those of the forecast "
                f"({self.units}). Check the files, or state missing units with --units."
            )
        return Conversion(conversion.factor) if self.is_difference else conversion

    def in_units(self, units: Any) -> "Quantity":
        units, bounds = stated_units(units), self.bounds
        if np.isfinite(bounds).any():
            to = _conversion(str(self.units), str(units), self.usual_name) or Conversion()
            bounds = float(to(bounds[0])), float(to(bounds[1]))
        return replace(self, units=units, bounds=bounds)

    def derived(self, statistic: str) -> "Quantity":
        """Named apart, so that nothing takes a difference for a temperature and adds 273.15."""
        return Quantity(f"{statistic}_of_{self.name}", self.units, None, self.cell_methods)

    @property
    def name_at_a_point(self) -> str:
        return _VICINITY.sub("", self.name)

    @property
    def _plain_name(self) -> str:
        """Without a height, a period or a statistic that leaves the possible values as they are."""
        return usual_name(_QUALIFIERS.sub("", usual_name(self.name_at_a_point)))

    def _range(self) -> tuple[float, ...] | None:
        name = self._plain_name
        if self.is_difference:
            return None
        for pattern, least, greatest, absurd, units in _RANGES:
            if re.fullmatch(pattern, name) and (to := _conversion(units, str(self.units), name)):
                return tuple(float(to(value)) for value in (least, greatest, absurd))
        return None

    @property
    def limits(self) -> tuple[float, float]:
        """The least and greatest possible value; infinite where there is none that we know."""
        least, greatest, _ = self._range() or (-math.inf, math.inf, math.inf)
        least = max(least, 0.0) if self.non_negative else least
        return max(least, self.bounds[0]), min(greatest, self.bounds[1])

    @property
    def usual_name(self) -> str:
        return usual_name(self.name)

    @property
    def is_known(self) -> bool:
        """Whether we know what values it can take."""
        return self._range() is not None

    @property
    def can_be_negative(self) -> bool:
        return self.is_known and self.limits[0] < 0

    @property
    def is_precipitation(self) -> bool:
        return self.is_known and self._plain_name.endswith(("_amount", "_rate"))

    @property
    def time_methods(self) -> set[str]:
        """What was done over each period, such as "sum"; nothing for an instant."""
        over_time = (each for each in self.cell_methods if "time" in each.coord_names)
        return {each.method for each in over_time} - {"point"}

    @property
    def is_difference(self) -> bool:
        """Then 1 degC is 1 K."""
        spread = any(each.method in ("standard_deviation", "range") for each in self.cell_methods)
        return self.stated_difference or spread or bool(_DIFFERENCES.search(self.usual_name))

    @property
    def is_direction(self) -> bool:
        return "dir" in self.name.lower() and self.units == "degrees"

    def rounding(self, values: Any) -> Any:
        """How far single precision, in whatever units, can have moved values. Less is a tie."""
        to_kelvin = _conversion(str(self.units), "K", "")
        zero = to_kelvin.inverse.offset if to_kelvin and not self.is_difference else 0.0
        return _ROUNDING * np.maximum(np.abs(values), np.abs(values - zero))

    def checked(self, values: Array) -> Array:
        """The same values; the result's warning counts those that are impossible."""
        least, greatest = self.limits
        least, greatest = least - self.rounding(least), greatest + self.rounding(greatest)
        if math.isfinite(least):
            count = np.count_nonzero((values < least) | (values > greatest))
            note(
                count,
                f"values are beyond what {self.name} can be (is the distribution bounded?)",
                singular=f"value is beyond what {self.name} can be (is the distribution bounded?)",
            )
        return values

    def wrong_scale(self, values: Array) -> Array:
        """Where a temperature can only be in other units than it claims."""
        if not (self.is_known and self._plain_name.endswith("_temperature")):
            return np.zeros(values.shape, bool)
        cold, hot = map(self.units_from(Unit("K"), "kelvin"), (_TOO_COLD, _TOO_HOT))
        return np.asarray((values < cold) | (values > hot))

    def note_wrong_scale(self, values: Array, least: float, greatest: float) -> None:
        if self.wrong_scale(np.array([least, greatest])).any():
            count = np.count_nonzero(self.wrong_scale(values) & ~self.is_code(values))
            note(
                count,
                f"values of {self.name} are impossible in {self.units} (check the units)",
                singular=f"value of {self.name} is impossible in {self.units} (check the units)",
            )

    def may_hold_codes(self, least: float, greatest: float) -> bool:
        return bool(least <= _LOWEST_CODE or self.is_code(np.array(greatest)))

    def is_code(self, values: Array) -> Array:
        """Where a value can only be a code for "missing", such as -9999."""
        if known := self._range():
            return (values <= _LOWEST_CODE) | (values > min(known[2], 1e19))
        return np.isin(values.astype(np.float32), np.array(_CODES, np.float32)) | (
            np.abs(values) > 1e19
        )


def _as_written(text: str) -> Unit:
    """A cube's units are UDUNITS', where a table's spelling may mean something else."""
    try:
        with suppress_errors():
            return Unit(text)
    except ValueError:
        return stated_units(text)


@cache
def _conversion(source: str, target: str, name: str) -> Conversion | None:
    old, new = (_as_written(each) for each in (source, target))
    if isinstance(old, Label) or isinstance(new, Label):
        return Conversion() if Label(source) == Label(target) else None
    if old == new:
        return Conversion()
    # A millimetre of water weighs a kilogram per square metre.
    densities = [Unit("1000 kg m-3"), Unit("0.001 m3 kg-1")] if name in (_AMOUNT, _RATE) else []
    for unit in [old, *(old * density for density in densities if old.is_udunits())]:
        if unit.is_convertible(new):
            offset = float(unit.convert(0.0, new))
            factor = (float(unit.convert(1e9, new)) - offset) / 1e9
            return Conversion(float(f"{factor:.15g}"), offset)
    return None
