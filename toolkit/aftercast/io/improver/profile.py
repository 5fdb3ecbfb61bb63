"""A forecast with the metadata that IMPROVER's own steps would have given it."""

import re
from dataclasses import replace

import numpy as np
from iris.coords import AuxCoord, CellMethod, Coord, DimCoord
from iris.cube import Cube

from aftercast.cubes.field import Field
from aftercast.errors import DataError
from aftercast.labels.attributes import CALIBRATED
from aftercast.labels.coord_names import Role, label_coord
from aftercast.labels.geography import latitudes_longitudes
from aftercast.labels.points import Placed, Points
from aftercast.labels.timing import BLEND_TIME, LEAD, RUN, VALID

_PROCESSED, _SPOT, _UNTITLED = "Post-Processed", "Spot Values", "unknown"
# The steps, other than calibrations, after which IMPROVER says so in the title.
_PROCESSING = re.compile(r"^aftercast \S+ (Probabilities|Neighbourhood|Blend|MatchD)", re.MULTILINE)
_OF_GRIDS = ("mosg__grid_", "model_grid_hash")


def as_improver_has_it(cube: Cube) -> Cube:
    field = Field.unscreened(cube)
    if field.form.kind == "distribution":
        raise DataError(
            f"IMPROVER has no form for {field.form}, and would take its mean for the forecast. End"
            " with `ecc`, `percentiles` or `probabilities`; or save this one with --profile cf."
        )
    field = replace(field, attributes={**field.attributes, "title": _title(field)})
    if field.points.place_axes < 2:
        field = _as_spots(field)
    if field.form.kind == "probabilities":
        methods = [_of(field.quantity.name_at_a_point, v) for v in field.quantity.cell_methods]
        field = replace(field, quantity=replace(field.quantity, cell_methods=tuple(methods)))
    result = replace(field, order=_order(field)).to_cube()
    if field.timing.kind == "forecast" and result.coord(VALID).ndim == 1:
        _along_valid_time(result)
    for coord in result.coords():
        _in_its_types(coord)
        if coord.name() in (RUN, LEAD) and result.coords(BLEND_TIME):
            notice = f"{coord.name()} will be removed in future and should not be used"
            coord.attributes.setdefault("deprecation_message", notice)
    return result


def _title(field: Field) -> str:
    title, history = (str(field.attributes.get(key, _UNTITLED)) for key in ("title", "history"))
    processed = CALIBRATED in field.attributes or _PROCESSING.search(history)
    if processed and title != _UNTITLED and _PROCESSED not in title:
        title = f"{_PROCESSED} {title}"
    # One of its own files must still merge with the others, whatever their title.
    its_own = "wmo_id" in field.points.identifiers and "ExtractSites(" not in history
    if field.points.place_axes == 2 or _SPOT in title or (its_own and title == _UNTITLED):
        return title
    title = re.sub(r" on (?:(UK|Global) )?.*Grid$", r" \1", title).strip()
    return _SPOT if title == _UNTITLED else f"{title} {_SPOT}"


def _as_spots(field: Field) -> Field:
    """With the five coordinates that it wants along the sites, and no trace of a grid."""
    points, count = field.points, field.points.place_count
    axis = (points.extra_axes,)
    north, east = latitudes_longitudes(points, "what is saved for IMPROVER")
    altitude = points.values_of("altitude")
    wanted: list[Coord] = [
        DimCoord(np.arange(count, dtype=np.int32), long_name="spot_index", units="1"),
        AuxCoord(north, "latitude", units="degrees"),
        AuxCoord(east, "longitude", units="degrees"),
        AuxCoord(np.full(count, np.nan) if altitude is None else altitude, "altitude", units="m"),
        label_coord("wmo_id", np.full(count, "None", "U5")),
    ]
    coords = {each.name(): Placed(each, axis) for each in wanted}
    for coord, axes in points.coords:
        name = coord.name()
        if name == "spot_index" and isinstance(coord, DimCoord) and axes:
            coords[name] = Placed(coord, axis)
        elif name == "wmo_id":
            coords[name] = Placed(_as_text(coord, points), axis)
        elif name not in coords:
            along = axes == axis or (not points.place_axes and name in points.identifiers)
            coords[name] = (
                Placed(AuxCoord.from_coord(coord), axis) if along else Placed(coord, axes)
            )
    spots = Points((*points.shape[: points.extra_axes], count), tuple(coords.values()), 1)
    attributes = {k: v for k, v in field.attributes.items() if not k.startswith(_OF_GRIDS)}
    return replace(field, points=spots, attributes=attributes)


def _as_text(wmo_id: Coord, points: Points) -> Coord:
    if wmo_id.dtype.kind == "U":
        return AuxCoord.from_coord(wmo_id)
    numbers = points.identifiers["wmo_id"]
    return label_coord("wmo_id", [each.zfill(5) if each else "None" for each in numbers])


def _of(diagnostic: str, method: CellMethod) -> CellMethod:
    """Says that it is the diagnostic, and not its probability, that has a maximum or a sum."""
    if method.comments:
        return method
    return CellMethod(method.method, method.coord_names, method.intervals, f"of {diagnostic}")


def _order(field: Field) -> tuple[Role, ...]:
    """The places last, and a single time as a scalar."""
    lengths = {"run": field.timing.runs.size, "lead": field.timing.leads.size}
    named = [each for each in field.order if isinstance(each, str) and lengths.get(each) != 1]
    return (*named, *range(len(field.points.shape)))


def _along_valid_time(cube: Cube) -> None:
    if dims := cube.coord_dims(VALID):
        for coord in (*cube.coords(dimensions=dims, dim_coords=True), cube.coord(VALID)):
            cube.remove_coord(coord)
            if coord.name() == VALID:
                cube.add_dim_coord(DimCoord.from_coord(coord), dims)
            else:
                cube.add_aux_coord(coord, dims)


def _in_its_types(coord: Coord) -> None:
    if coord.dtype.kind == "f" and not coord.units.is_time_reference():
        bounds = coord.bounds
        coord.bounds, coord.points = None, coord.points.astype(np.float32)
        coord.bounds = None if bounds is None else bounds.astype(np.float32)
    if coord.name() == "altitude":
        coord.attributes.pop("positive", None)
