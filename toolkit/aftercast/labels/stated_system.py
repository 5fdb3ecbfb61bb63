"""A map projection that Iris has no class for."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from iris.coord_systems import CoordSystem

from aftercast.compute.arrays import Array
from aftercast.errors import DataError, first_line

_PROJ_STRINGS = ("proj4", "proj4_params", "proj4text", "proj4string", "epsg_code")


class StatedSystem(CoordSystem):
    """A CF grid mapping, kept as its file states it and used through pyproj."""

    def __init__(self, attributes: Mapping[str, Any]) -> None:
        self.attributes = {key: np.asarray(value).tolist() for key, value in attributes.items()}
        self.grid_mapping_name = str(attributes.get("grid_mapping_name", "crs"))

    def __repr__(self) -> str:
        return f"StatedSystem({json.dumps(self.attributes, sort_keys=True)})"

    def as_pyproj(self) -> Any:
        import pyproj

        text = next((self.attributes[key] for key in _PROJ_STRINGS if key in self.attributes), None)
        try:
            try:
                return pyproj.CRS.from_cf(self.attributes)
            except (pyproj.exceptions.CRSError, KeyError):
                if text is None:
                    raise
                return pyproj.CRS.from_user_input(text)
        except (pyproj.exceptions.CRSError, KeyError) as error:
            raise DataError(
                f"Positions cannot be found from the grid mapping {self.grid_mapping_name} "
                f"({first_line(error)}). Give it a crs_wkt, or add latitudes and longitudes."
            ) from error

    def transformed(self, x: Array, y: Array, to_map: bool) -> tuple[Array, Array]:
        """From longitude and latitude to the map's metres or degrees, or back."""
        import pyproj

        crs = self.as_pyproj()
        crs = crs.source_crs if crs.is_bound else crs
        earth = crs.source_crs if crs.is_derived else crs.geodetic_crs
        transformer = pyproj.Transformer.from_crs(earth, crs, always_xy=True)
        metres = crs.axis_info[0].unit_conversion_factor if crs.is_projected else 1.0
        if to_map:
            x, y = transformer.transform(x, y)
            return x * metres, y * metres
        return transformer.transform(x / metres, y / metres, direction="INVERSE")

    def as_cartopy_crs(self) -> Any:
        import cartopy.crs

        return cartopy.crs.CRS(self.as_pyproj().to_wkt())

    def as_cartopy_projection(self) -> Any:
        import cartopy.crs

        return cartopy.crs.Projection(self.as_pyproj().to_wkt())
