"""Units as people and weather centres write them."""

import ctypes
import re
from functools import lru_cache
from typing import Any

import cf_units
from cf_units import Unit, suppress_errors
from iris.common import mixin

from aftercast.errors import DataError

# As Python exits, cf-units may free its system of units before the last unit, and then crashes.
# A reference that is never given back keeps the system to the end.
ctypes.pythonapi.Py_IncRef(ctypes.py_object(getattr(cf_units, "_ud_system", None)))

# To UDUNITS, C is a coulomb, F a farad and kn a thousand of nothing.
_SPELLINGS = {
    "degC": r"c|[°º] ?c|℃|degc|deg\.? c|deg_c|celsius|(degrees?|graden|grad) c(elsius|entigrade)?"
    r"|\$\^(o|\\circ ?)c\$",
    "degF": "f|[°º] ?f|℉|degf|deg f|fahrenheit|degrees? f(ahrenheit)?",
    "K": "k|kelvin|°k|deg k|degrees? k(elvin)?",
    "knot": "kn|kts?|knots?",
    "m s-1": "m/s|mps|m s-1|ms-1|m/sec",
    "km h-1": "km/h|kmh|kph|kmh-1",
    "mile h-1": "mph|mp/h",
    "hPa": "hpa|mb",
    "mm": "mm",
    "m": r"m|gpm|m of water equivalent"
    r"|m(et(er|re)s?)? ?(a\.?m?\.?s\.?l\.?|above (mean )?sea level)",
    "1": r"\(0 - 1\)|proportion|fraction|~|numeric",
    "degrees": "degrees? true|deg|degt|grad|°",
    "%": "pct|per ?cent|percents",
    "ft3 s-1": "cfs|cusecs?",
    "1000 ft3 s-1": "kcfs",
    "m3 s-1": "cms|cumecs?|m3s-1",
    "kW": "kw",
    "GW": "gw",
}
_RAISED = str.maketrans("⁰¹²³⁴⁻−·", "01234-- ")
# Symbols that people run together, where UDUNITS finds no unit or another one.
_JOINED = (
    (r"(?<![A-Za-z])(?:M[wW]|mw)(?=[hH]?(?![A-Za-z]))", "MW"),
    (r"(?<![A-Za-z])[kK][wW](?=[hH](?![A-Za-z]))", "kW"),
    (r"(?<![A-Za-z])([kMGT]?W)[hH](?:rs?)?(?![A-Za-z])", r"(\1 h)"),
    (r"(?<![A-Za-z])([kMGT]?W)h(?=m-2)", r"\1 h "),
    (r"(?<![A-Za-z])([kM]?[WJ]|kg|[Nl])(?=c?m-\d)", r"\1 "),
    (r"(?<![A-Za-z])(mm|m)(?=(?:s|h|hr|day|d)-\d)", r"\1 "),
    (r"(?<=[a-z]\d)(?=[a-z]+-\d)|(?<=-\d)(?=[a-z]+-\d)", " "),
    (r"/ ?(\d+) ?(h|hr|hrs|hours?|min|d|days?)$", r"/(\1 \2)"),
    (r"\bhrs\b", "h"),
)
_SCALED = re.compile(
    r"(?P<factor>\d*\.?\d+(?:e-?\d+)?|1/10+|tenths?(?: of)?(?: an?)?)\s*(?P<base>\D.*)"
)
_PER_PERIOD = re.compile(r"(?P<amount>.+)/\((?P<period>\d+ \w+)\)")


class Label(mixin.Unit):  # of any other class, a cube would keep only that it is unknown
    """Units that UDUNITS does not know, such as EUR/MWh. They go only with the same text."""

    def __init__(self, text: str, calendar: None = None) -> None:
        super().__init__("unknown")
        object.__setattr__(self, "origin", text)

    def __eq__(self, other: object) -> bool:
        return str(self).replace(" ", "") == str(other).replace(" ", "")

    def __hash__(self) -> int:
        return hash(str(self).replace(" ", ""))

    def __pow__(self, power: float) -> "Label":
        return self if power == 1 else Label(f"({self})^{power:g}")


def stated_units(units: Any) -> Unit:
    """As they are meant, or else as a label."""
    if isinstance(units, Unit):
        return units
    return _parsed(str(units)) or Label(" ".join(str(units).split()))


def parse_units(text: str) -> Unit:
    if (units := _parsed(text)) is None:
        raise DataError(
            f"{text!r} is not a unit that UDUNITS knows. Write it like 'm s-1', 'knot' or 'degC'."
        )
    return units


def known_units(text: str) -> Unit:
    """As `parse_units`, but unknown where that would fail."""
    return _parsed(text) or Unit("unknown")


def is_unit(text: str) -> bool:
    return (units := _parsed(text)) is not None and units.is_udunits()


def as_meant(units: Unit) -> Unit:
    """UDUNITS accepts "degrees Celsius" too, as an angle times a temperature."""
    meant = _parsed(str(units)) if units.is_udunits() and not units.is_time_reference() else None
    return units if meant is None or meant == units else meant


def without_scale(units: Unit) -> tuple[float, Unit]:
    """Tenths of a degree as 0.1 and degC, since few programs understand a scale with an offset."""
    if not (units.is_convertible("K") and " @ " in str(units)):
        return 1.0, units
    for base in map(Unit, ("degC", "degF")):
        if abs(units.convert(0.0, base)) < 1e-9:
            return float(f"{units.convert(1e6, base) / 1e6:.12g}"), base
    return 1.0, units


def without_period(units: Unit) -> tuple[Unit, int]:
    """mm/6h as mm and six hours in seconds. Other units have a period of 0."""
    if match := _PER_PERIOD.fullmatch(str(units)):
        return Unit(match["amount"]), round(Unit(match["period"]).convert(1.0, "s"))
    return units, 0


@lru_cache(maxsize=1024)
def _parsed(text: str) -> Unit | None:
    text = " ".join(text.split())
    plain = re.sub(r"\*\*|(?<=[A-Za-z])\^", "", text.translate(_RAISED))
    for units, pattern in _SPELLINGS.items():
        if re.fullmatch(pattern, plain.lower()) or re.fullmatch(pattern, text.lower()):
            return Unit(units)
    if (scaled := _scaled(plain)) is not False:
        return scaled
    for pattern, replacement in _JOINED:
        plain = re.sub(pattern, replacement, plain)
    plain = re.sub(r"^\((\w+ h)\)", r"\1", plain)
    try:
        with suppress_errors():
            return Unit(plain)
    except ValueError:
        return None


def _scaled(text: str) -> Any:
    """A number times a unit, which UDUNITS would rob of its offset. False if it is none."""
    if (divided := re.fullmatch(r"(.+?) ?([/*x]) ?(10+)", text)) and (base := _parsed(divided[1])):
        if divided[2] != "/":  # people mean the values times ten, and UDUNITS the unit
            return None
        factor = 1 / int(divided[3])
    elif (match := _SCALED.fullmatch(text)) and (base := _parsed(match["base"].lstrip("* "))):
        said = match["factor"]
        factor = 0.1 if said[0] == "t" else 1 / int(said[2:]) if "/" in said else float(said)
    else:
        return False
    if not (factor and base.is_udunits()):
        return None
    if base.is_convertible("K") and (zero := base.convert(0.0, "K")):
        step = factor * (base.convert(1e6, "K") - zero) / 1e6
        return Unit(f"({step:.15g} K) @ {zero / step:.15g}")
    return Unit(f"{factor:g} {base}")
