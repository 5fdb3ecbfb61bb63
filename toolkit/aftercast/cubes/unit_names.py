"""Units as people and weather centres write them."""

import re

from cf_units import Unit, suppress_errors

from aftercast.errors import DataError

# To UDUNITS, C is a coulomb, F a farad and kn a thousand of nothing.
_SPELLINGS = {
    "degC": "c|°c|ºc|℃|degc|deg c|deg_c|celsius|degrees? c(elsius)?",
    "degF": "f|°f|degf|deg f|fahrenheit|degrees? f(ahrenheit)?",
    "K": "k|kelvin",
    "knot": "kn|kts?|knots?",
    "m s-1": r"m/s|mps|m s\*\*-1|m s-1|ms-1|m/sec",
    "km h-1": "km/h|kmh|kph",
    "mile h-1": "mph",
    "hPa": "hpa|mb",
    "mm": "mm",
    "m": "m|gpm|m of water equivalent",
    "1": r"\(0 - 1\)|proportion|fraction|~|numeric",
    "degrees": "degrees? true|deg|°",
}


def parse_units(text: str) -> Unit:
    plain = " ".join(text.split())
    for units, pattern in _SPELLINGS.items():
        if re.fullmatch(pattern, plain.lower()):
            return Unit(units)
    try:
        with suppress_errors():
            return Unit(plain.replace("**", ""))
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
