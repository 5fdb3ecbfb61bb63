"""The marks of a cube that holds a model or a score, and so is no field."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from iris.cube import Cube

from aftercast.errors import DataError

CONTENT = "aftercast_content"
VERSION = "aftercast_format_version"
READ_ON_DEMAND = "aftercast_read_on_demand"
# The content that `load` gives to IMPROVER's own files.
IMPROVER_COEFFICIENTS = "IMPROVER EMOS coefficients"
IMPROVER_TABLES = "IMPROVER reliability tables"
# On those that manipulate-reliability-table has been through.
TIDIED = "aftercast_tidied"


@dataclass(frozen=True)
class StoredFormat:
    """A kind of file that Aftercast writes and reads again, and its newest version."""

    content: str
    version: int
    made_by: str

    @property
    def marks(self) -> dict[str, Any]:
        return {CONTENT: self.content, VERSION: np.int32(self.version)}

    def holds(self, cube: Cube) -> bool:
        return bool(cube.attributes.get(CONTENT) == self.content)

    def check(self, cube: Cube) -> None:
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
        """A cube of this kind as an ordinary field; any other as it is."""
        if not self.holds(cube):
            return cube
        self.check(cube)
        plain = cube.copy(cube.core_data())
        del plain.attributes[CONTENT], plain.attributes[VERSION]
        return plain
