"""Units as people and weather centres write them."""

import re

from cf_units import Unit, suppress_errors

from aftercast.errors import DataError

# To UDUNITS, C is a coulomb, F a farad and kn a thousand of nothing.
_SPELLINGS = {
    "degC": "c|°c|ºc|℃|degc|deg c|deg_c|celsius|degrees? c(elsius|entigrade)?",
    "degF": "f|°f|degf|deg f|fahrenheit|degrees? f(ahrenheit)?",
    "K": "k|kelvin|°k|deg k|degrees? k(elvin)?",
    "knot": "kn|kts?|knots?",
    "m s-1": r"m/s|mps|m s\*\*-1|m s-1|ms-1|m/sec",
    "km h-1": "km/h|kmh|kph",
    "mile h-1": "mph",
    "hPa": "hpa|mb",
    "mm": "mm",
    "m": r"m|gpm|m of water equivalent"
    r"|m(et(er|re)s?)? ?(a\.?m?\.?s\.?l\.?|above (mean )?sea level)",
    "1": r"\(0 - 1\)|proportion|fraction|~|numeric",
    "degrees": "degrees? true|deg|°",
}


def _spelt(text: str) -> Unit | None:
    plain = " ".join(text.lower().split())
    matches = (units for units, pattern in _SPELLINGS.items() if re.fullmatch(pattern, plain))
    return next(map(Unit, matches), None)


def as_meant(units: Unit) -> Unit:
    """UDUNITS accepts "degrees Celsius" too, as an angle times a temperature."""
    meant = _spelt(str(units))
    return units if meant is None or meant == units else meant


def parse_units(text: str) -> Unit:
    if (units := _spelt(text)) is not None:
        return units
    try:
        with suppress_errors():
            return Unit(" ".join(text.split()).replace("**", ""))
    except ValueError:
        raise DataError(
            f"{text!r} is not a unit that UDUNITS knows. Write it like 'm s-1', 'knot' or 'degC'."
        ) from None


def known_units(text: str) -> Unit:
    """As `parse_units`, but unknown where that would fail."""
    try:
        return parse_units(text)
    except DataError:
        return Unit("unknown")
