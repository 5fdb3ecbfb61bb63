"""A model of named arrays and plain settings, as one row of bytes in a CF cube.

The attribute `model_layout` lists each array's name, type, shape and first byte, and
`model_settings` the rest. Both are JSON, and numbers are little-endian.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from iris.coords import AuxCoord
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.cubes.field import Field
from aftercast.cubes.layout import Variable, assemble
from aftercast.errors import DataError
from aftercast.labels.coord_names import label_coord
from aftercast.labels.points import Placed, Points, as_dimension
from aftercast.labels.timing import LEAD, lead_coord
from aftercast.labels.unit_names import stated_units
from aftercast.learning.models import CYCLE, Model, ModelFormat
from aftercast.times import HOUR

FORMAT = ModelFormat("fitted predictors", 1, "train")
_KINDS = ("<f4", "<f8", "<i4", "<i8", "|u1")


def packed(
    history: Field, trained_until: int, settings: dict[str, Any], arrays: Mapping[str, Array]
) -> Cube:
    timing, coords = history.timing, []
    arrays = {
        "cycles": np.unique(timing.cycles),
        "leads": timing.leads,
        "periods": timing.periods[0],
        **arrays,
    }
    for at, (coord, axes) in enumerate(
        each for each in history.points.coords if each.axes or not history.points.shape
    ):
        marks = {key: value for key, value in coord.attributes.items() if isinstance(value, str)}
        described = {"name": coord.name(), "units": str(coord.units), "axes": axes, "marks": marks}
        if coord.dtype.kind in "SUO":
            described["text"] = coord.points.astype(str).tolist()
        else:
            arrays[f"coord {at}"] = np.ma.filled(coord.points.astype(float), np.nan)
        coords.append(described)
    places = {
        "shape": history.points.shape,
        "place_axes": history.points.place_axes,
        "coords": coords,
    }
    arrays["places"] = np.frombuffer(json.dumps(places).encode(), np.uint8)
    layout, start = {}, 0
    for name, values in arrays.items():
        layout[name], start = (values.dtype.str, values.shape, start), start + values.nbytes
    content = np.frombuffer(b"".join(each.tobytes() for each in arrays.values()), np.uint8)
    attributes = FORMAT.attributes(history, trained_until)
    attributes |= {"model_layout": json.dumps(layout), "model_settings": json.dumps(settings)}
    return assemble(
        [Variable.named("packed_model", content, ("byte",))], {"byte": []}, Points(), attributes
    )


def unpacked(cube: Cube) -> tuple[Model, dict[str, Any], dict[str, Array]]:
    """The model's labels, its settings and its arrays."""
    FORMAT.check(cube)
    # No byte is missing: one that equals the file's fill value was only read as such.
    content = np.ascontiguousarray(np.ma.getdata(cube.data), np.uint8)
    try:
        arrays = {
            name: np.frombuffer(content, _KINDS[_KINDS.index(kind)], int(np.prod(shape)), start)
            .reshape(shape)
            .copy()
            for name, (kind, shape, start) in json.loads(cube.attributes["model_layout"]).items()
        }
        settings, points = json.loads(cube.attributes["model_settings"]), _points(arrays)
    except (KeyError, TypeError, ValueError) as error:
        raise DataError("The model is damaged. Copy it again, or retrain it.") from error
    axes = {
        CYCLE: [label_coord(CYCLE, arrays["cycles"] / HOUR, "hours")],
        LEAD: [lead_coord(arrays["leads"], arrays["periods"])],
    }
    nothing = np.zeros((arrays["cycles"].size, arrays["leads"].size), np.int8)
    labels = assemble(
        [Variable.named("labels", nothing, (CYCLE, LEAD))], axes, Points(), cube.attributes
    )
    model = FORMAT.read(labels)
    model.points = points
    return model, settings, arrays


def _points(arrays: Mapping[str, Array]) -> Points:
    places, coords = json.loads(arrays["places"].tobytes()), []
    for at, each in enumerate(places["coords"]):
        values = np.array(each["text"]) if "text" in each else arrays[f"coord {at}"]
        coord = AuxCoord(values, units=stated_units(each["units"]), attributes=each["marks"])
        coord.rename(each["name"])
        coords.append(Placed(as_dimension(coord), tuple(each["axes"])))
    return Points(tuple(places["shape"]), tuple(coords), places["place_axes"])
