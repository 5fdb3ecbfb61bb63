"""The marks of a cube that holds a model or a score, and so is no field."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from iris.cube import Cube

from aftercast.errors import DataError
from aftercast.labels.attributes import CONTENT, VERSION

# The content that `load` gives to IMPROVER's own files.
IMPROVER_COEFFICIENTS = "IMPROVER EMOS coefficients"
IMPROVER_TABLES = "IMPROVER reliability tables"
# IMPROVER's bias files are ordinary fields, and are known by their names.
IMPROVER_BIAS, IMPROVER_BIAS_PREFIX = "IMPROVER bias", "forecast_error_of_"


def read_content(cube: Cube) -> str:
    """Return what kind of model or result a cube is, or nothing for an ordinary field."""
    if CONTENT not in cube.attributes and cube.name().startswith(IMPROVER_BIAS_PREFIX):
        return IMPROVER_BIAS
    return str(cube.attributes.get(CONTENT, ""))


@dataclass(frozen=True)
class StoredFormat:
    """This is a kind of file that Aftercast writes and reads again, with its newest version."""

    content: str
    version: int
    made_by: str

    @property
    def marks(self) -> dict[str, Any]:
        return {CONTENT: self.content, VERSION: np.int32(self.version)}

    def holds(self, cube: Cube) -> bool:
        return bool(cube.attributes.get(CONTENT) == self.content)

    def check(self, cube: Cube) -> None:
        """Raise an error unless the cube is of this kind, in a version that can be read."""
        if not self.holds(cube):
            found = cube.attributes.get(CONTENT, f"a cube of {cube.name()}")
            raise DataError(
                f"Expected {self.content} from `{self.made_by}`, found {found}. Check the files."
            )
        if int(cube.attributes.get(VERSION, 0)) not in range(1, self.version + 1):
            raise DataError(
                f"These {self.content} have format version {cube.attributes.get(VERSION)}; this "
                f"release reads up to version {self.version}. Upgrade Aftercast."
            )

    def unmarked(self, cube: Cube) -> Cube:
        """Return a cube of this kind as an ordinary field, and any other cube as it is."""
        if not self.holds(cube):
            return cube
        self.check(cube)
        plain = cube.copy(cube.core_data())
        del plain.attributes[CONTENT], plain.attributes[VERSION]
        return plain
