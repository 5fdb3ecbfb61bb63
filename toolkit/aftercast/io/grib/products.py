"""What a field is of: the quantity itself, or something made from it, under a name of its own."""

import re
from dataclasses import dataclass, replace

from cf_units import Unit
from iris.coords import CellMethod

from aftercast.io.grib.messages import Keys
from aftercast.labels.forms import Kind
from aftercast.labels.quantities import Quantity, usual_name
from aftercast.labels.unit_names import known_units

# Product definition templates (code table 4.0) that are read.
_DERIVED, _PROBABILITY, _PERCENTILE, _QUANTILE = {2, 12}, {5, 9}, {6, 10}, {86, 87}
_QUANTILES = "totalNumberOfQuantiles"
_CHEMICAL = {40, 41, 42, 43}
_READ = {0, 1, 7, 8, 11, 15, 60, 61, 70, 71, 72, 73}
_READ |= _DERIVED | _PROBABILITY | _PERCENTILE | _QUANTILE | _CHEMICAL
_REFUSED = {
    "a product of a cluster of members": {3, 4, 13, 14},
    "a radar product": {20},
    "a satellite product": {30, 31, 32, 33, 34, 35},
    "an aerosol product": {*range(44, 51), *range(80, 86)},
    "a forecast of categories": {51, 91},
    "a product of tiles or partitions": {53, 54, 55, 56, 59, 62, 63},
    "a product with a distribution function": {57, 58, 67, 68},
    "a product at local time": {88, *range(92, 99)},
    "a wave spectrum": set(range(99, 105)),
    "an anomaly or index against a reference period": {*range(105, 108), 112, *range(128, 139)},
    "a probability over a neighbourhood": {121, 122, 123},
}
# Code table 4.7. The other entries are means, and so the quantity itself.
_STATISTICS = {
    2: "standard_deviation",
    3: "normalised_standard_deviation",
    4: "standard_deviation",
    5: "large_anomaly_index",
    7: "interquartile_range",
    8: "ensemble_minimum",
    9: "ensemble_maximum",
    10: "variance",
}
_MEANS = {0, 1, 6}
# Code table 4.9: the relation, and the limit that it is about.
_RELATIONS = {
    0: ("less_than", "LowerLimit"),
    1: ("greater_than", "UpperLimit"),
    3: ("greater_than", "LowerLimit"),
    4: ("less_than", "UpperLimit"),
}
_EVENTS = {
    2: "between_{lower}_and_{upper}",
    5: "equal_to_{lower}",
    6: "above_normal",
    7: "near_normal",
    8: "below_normal",
    10: "in_quantile_{lower}_of_{upper}",
}
# Code table 4.3.
_PROCESSES = {6: "{}_forecast_error", 7: "{}_analysis_error", 9: "climatology_of_{}"}
# ECMWF's kinds of data that GRIB 1 has no template for.
_MARS_TYPES = {
    "es": "standard_deviation_of_{}",
    "taes": "standard_deviation_of_{}",
    "cm": "cluster_mean_of_{}",
    "cs": "cluster_standard_deviation_of_{}",
    "ea": "{}_analysis_error",
    "ef": "{}_forecast_error",
    "4i": "{}_increment",
    "pb": "quantile_boundary_of_{}",
    "pd": "quantile_probability_of_{}",
    "cd": "climate_distribution_of_{}",
    "efi": "extreme_forecast_index_of_{}",
    "sot": "shift_of_tails_of_{}",
    # These hide their month: the step is its end, and they claim to be instants.
    "fcmean": "time_mean_of_{}",
    "hcmean": "climate_mean_of_{}",
    "fcmax": "time_maximum_of_{}",
    "fcmin": "time_minimum_of_{}",
    "fcstdev": "standard_deviation_of_{}_over_time",
}
_METHODS = {"accum": "sum", "sum": "sum", "avg": "mean", "max": "maximum", "min": "minimum"}
_SPATIAL = {0: "mean", 1: "sum", 2: "maximum", 3: "minimum"}
# On these, the grid's x is east.
_UNTURNED = ("regular_ll", "regular_gg", "reduced_ll", "reduced_gg", "mercator", "healpix")


@dataclass(frozen=True)
class Product:
    """Fields with equal products, levels of one kind and one grid make one variable."""

    # The parameter's short name, and then its other names.
    names: tuple[str, ...]
    quantity: Quantity
    step_type: str
    # Tells it from other products of the parameter; empty for the quantity itself.
    qualifier: str = ""
    kind: Kind = "values"
    relation: str = ""
    refusal: str = ""

    def renamed(self, pattern: str, qualifier: str = "", units: Unit | None = None) -> "Product":
        own = self.quantity
        quantity = Quantity(pattern.format(own.name), units or own.units, None, own.cell_methods)
        qualifier = qualifier or pattern.replace("_of_{}", "").replace("{}_", "")
        qualifier = "_".join(filter(None, [self.qualifier, qualifier]))
        return replace(self, quantity=quantity, qualifier=qualifier)


def parameter_of(keys: Keys) -> Product:
    """What the parameter's tables say. ecCodes is slow to look these up."""
    variable, short, standard, full = map(keys.text, ("cfVarName", "shortName", "cfName", "name"))
    units = known_units(keys.text("units"))
    if not (variable or short):
        codes = ["discipline", "parameterCategory", "parameterNumber"]
        codes = codes if keys.integer("edition") > 1 else ["table2Version", "indicatorOfParameter"]
        variable = "parameter_" + "_".join(str(keys.integer(each)) for each in codes)
    name = standard or usual_name(variable or short)
    if "wind gust" in full.lower() and units.is_convertible("m s-1") and "component" not in full:
        name = "wind_speed_of_gust"
    names = tuple(dict.fromkeys(filter(None, (variable, short, standard, full, name))))
    return Product(names, Quantity(name, units, full or None), "")


def product_of(keys: Keys, parameter: Product, step_type: str) -> tuple[Product, float | None]:
    """The product, and the field's percentile or threshold if it has one."""
    product = _over_time(_on_its_grid(keys, parameter), step_type)
    template = keys.integer("productDefinitionTemplateNumber") if keys.integer("edition") > 1 else 0
    if template not in _READ or (template in _QUANTILE and not keys.integer(_QUANTILES)):
        what = next((text for text, own in _REFUSED.items() if template in own), "a product")
        refusal = f"it is {what} of template 4.{template}, which Aftercast does not read."
        return replace(product, qualifier=f"template_{template}", refusal=refusal), None
    if (keys.integer("numberOfTimeRange") or 1) > 1:
        product = product.renamed("nested_statistic_of_{}")
    if template in _PROBABILITY:
        return _probability(keys, product)
    if template in _PERCENTILE:
        return _percentiles(product), keys.number("percentileValue")
    if template in _QUANTILE:
        level = 100 * keys.number("quantileValue") / keys.number(_QUANTILES)
        return _percentiles(product), level
    if template in _DERIVED:
        return _derived(product, keys.integer("derivedForecast")), None
    if template in _CHEMICAL:
        product = replace(product, qualifier=f"constituent_{keys.integer('constituentType')}")
    if template == 15:
        process = keys.integer("statisticalProcess")
        product = product.renamed(f"area_{_SPATIAL.get(process, f'statistic_{process}')}_of_{{}}")
    mars_type = keys.text("dataType")
    if mars_type in ("em", "taem"):
        return replace(product, qualifier="em"), None
    process = 7 if template == 7 else keys.integer("typeOfGeneratingProcess")
    if process == 5 and product.quantity.units not in ("%", "1"):
        return product.renamed("probability_of_{}", units=Unit("%")), None
    if pattern := _MARS_TYPES.get(mars_type) or _PROCESSES.get(process):
        units = (
            Unit("%") if mars_type == "pd" else Unit("1") if mars_type in ("efi", "sot") else None
        )
        product = product.renamed(pattern, mars_type if mars_type in _MARS_TYPES else "", units)
    return product, None


def _on_its_grid(keys: Keys, product: Product) -> Product:
    """Winds along a projected or rotated grid's own axes are not eastward and northward."""
    said = f"{product.quantity.name} {product.quantity.long_name}".lower()
    along = re.search(r"\b([uv])[ -](wind )?component|(east|north)ward", said)
    if not (along or "wind direction" in said or "wind_from_direction" in said):
        return product
    if not keys.integer("uvRelativeToGrid") or keys.text("gridType") in _UNTURNED:
        return product
    name = f"{product.quantity.name}_relative_to_grid"
    if along and re.search(r"component of wind$|wind component$|ward_wind\b", said):
        name = "x_wind" if (along[1] or along[3]) in ("u", "east") else "y_wind"
    names = (*(each for each in product.names if "ward_" not in each), name)
    return replace(product, names=names, quantity=replace(product.quantity, name=name))


def _over_time(product: Product, step_type: str) -> Product:
    product = replace(product, step_type=step_type)
    if method := _METHODS.get(step_type):
        methods = (CellMethod(method, "time"),)
        return replace(product, quantity=replace(product.quantity, cell_methods=methods))
    if step_type == "instant":
        return product
    if step_type == "diff":
        return product.renamed("change_over_time_in_{}", step_type)
    return product.renamed(f"{step_type or 'statistic'}_over_time_of_{{}}", step_type)


def _percentiles(product: Product) -> Product:
    return replace(product, kind="percentiles", qualifier="percentiles")


def _derived(product: Product, code: int) -> Product:
    if code in _MEANS:
        return replace(product, qualifier="em" if code == 0 else f"em{code}")
    statistic, units = _STATISTICS.get(code, f"ensemble_statistic_{code}"), product.quantity.units
    if code == 10 and units.is_udunits():
        units = units**2
    elif code not in (2, 4, 7, 8, 9):
        units = Unit("1" if code in _STATISTICS else "unknown")
    return product.renamed(f"{statistic}_of_{{}}", "es" if code == 4 else "", units)


def _probability(keys: Keys, product: Product) -> tuple[Product, float | None]:
    code = keys.integer("probabilityType")
    # ecCodes knows some events, such as "at least 1 mm", as parameters in their own right.
    if product.quantity.units == "%" and known_units(keys.text("parameterUnits")) != "%":
        return product, None
    if code in _RELATIONS and (limit := keys.scaled(_RELATIONS[code][1])) is not None:
        relation = _RELATIONS[code][0]
        qualifier = "above" if relation == "greater_than" else "below"
        return replace(product, kind="probabilities", relation=relation, qualifier=qualifier), limit
    limits = {side: f"{keys.scaled(f'{side.title()}Limit') or 0:g}" for side in ("lower", "upper")}
    event = _EVENTS.get(code, f"in_event_{code}_of_{{lower}}_{{upper}}").format(**limits)
    return product.renamed(f"probability_of_{{}}_{event}", event, Unit("%")), None
