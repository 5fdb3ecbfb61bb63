"""Where a field came from, so that a slip in reading shows when two fields are paired."""

from collections.abc import Hashable, Mapping
from typing import Any, Self

from aftercast.labels.attributes import ORIGIN


class Origin(str):
    """This records how a field was read from tables. It is the value of the attribute ORIGIN.

    All origins are the same text, because Iris refuses to join cubes whose attributes differ.

    Args:
        column: The column that held the values.
        tables: Each table's file and sheet. Empty if that column cannot also be observations.
        lacks_zone: The times stated no zone, and were taken for UTC.
    """

    column: str
    tables: frozenset[Hashable]
    lacks_zone: bool

    def __new__(
        cls, column: str = "", tables: frozenset[Hashable] = frozenset(), lacks_zone: bool = False
    ) -> Self:
        origin = super().__new__(cls, "table")
        origin.column, origin.tables, origin.lacks_zone = column, tables, lacks_zone
        return origin

    def is_same_column(self, other: "Origin") -> bool:
        """Say whether the two were read from one column of one table."""
        return self.column == other.column and bool(self.tables & other.tables)


def find_origin(attributes: Mapping[str, Any]) -> Origin:
    """Return the origin among these attributes, or one that records nothing."""
    origin = attributes.get(ORIGIN)
    return origin if isinstance(origin, Origin) else Origin()
