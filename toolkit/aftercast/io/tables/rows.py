"""A table with its labelling columns identified."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from aftercast.compute.arrays import Array
from aftercast.io.reading import Reading
from aftercast.io.tables.cells import distinct
from aftercast.io.tables.columns import Roles
from aftercast.io.tables.remarks import Remarks


@dataclass(frozen=True)
class Rows:
    frame: pd.DataFrame
    roles: Roles
    reading: Reading
    remarks: Remarks

    def __len__(self) -> int:
        return len(self.frame)

    def column(self, at: int) -> pd.Series:
        return self.frame.iloc[:, at]

    def get(self, role: str) -> Any:
        """The best column with this role, or None."""
        return self.column(self.roles[role][0]) if role in self.roles else None

    def all(self, *roles: str) -> list[pd.Series]:
        return [self.column(at) for role in roles for at in self.roles.get(role, ())]

    def others(self) -> list[int]:
        """The positions of the columns that have no role."""
        labelling = {at for columns in self.roles.values() for at in columns}
        return [at for at in range(self.frame.shape[1]) if at not in labelling]

    def take(self, index: Array) -> "Rows":
        return replace(self, frame=self.frame.iloc[index])

    def without(self, *roles: str) -> "Rows":
        return replace(self, roles={k: v for k, v in self.roles.items() if k not in roles})

    def distinct(self, roles: Iterable[str]) -> tuple["Rows", Array]:
        """One row for each combination of these labels, and which of those each row has."""
        if not (columns := self.all(*roles)):
            return self.take(np.zeros(1, int)), np.broadcast_to(0, len(self))
        which, first = distinct(*columns)
        return self.take(first), which
