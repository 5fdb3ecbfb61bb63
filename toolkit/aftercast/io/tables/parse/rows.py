"""A table with its labelling columns identified."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from aftercast.compute.arrays import Array
from aftercast.io.reading import Reading
from aftercast.io.tables.cells import distinct
from aftercast.io.tables.dialects import Dialect
from aftercast.io.tables.schema.columns import Roles
from aftercast.io.tables.split.preamble import Remarks


@dataclass(frozen=True)
class TableRows:
    """These are a table's rows, with the role of each column and all else that is known of it."""

    frame: pd.DataFrame
    roles: Roles
    reading: Reading
    remarks: Remarks
    dialect: Dialect

    def __len__(self) -> int:
        return len(self.frame)

    def column(self, position: int) -> pd.Series:
        return self.frame.iloc[:, position]

    def get(self, role: str) -> Any:
        """Return the best column with this role, or None."""
        return self.column(self.roles[role][0]) if role in self.roles else None

    def all(self, *roles: str) -> list[pd.Series]:
        return [self.column(position) for role in roles for position in self.roles.get(role, ())]

    def others(self) -> list[int]:
        """List the positions of the columns that have no role."""
        labelling = {position for columns in self.roles.values() for position in columns}
        return [position for position in range(self.frame.shape[1]) if position not in labelling]

    def take(self, index: Array) -> "TableRows":
        return replace(self, frame=self.frame.iloc[index])

    def without(self, *roles: str) -> "TableRows":
        return replace(
            self,
            roles={role: positions for role, positions in self.roles.items() if role not in roles},
        )

    def distinct(self, roles: Iterable[str]) -> tuple["TableRows", Array]:
        """Return one row for each combination of these labels, and which each row has."""
        if not (columns := self.all(*roles)):
            return self.take(np.zeros(1, int)), np.broadcast_to(0, len(self))
        which, first = distinct(*columns)
        return self.take(first), which
