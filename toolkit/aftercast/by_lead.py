"""Numbers that an option gives for every lead, or that change from one lead to another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.errors import OptionError, naming
from aftercast.times import seconds


@dataclass(frozen=True)
class ByLead:
    """From `2,3`, or `0h=2,3,24h=4,5`: straight lines between the leads, and level beyond them."""

    leads: Array
    # (lead, number)
    rows: Array

    @classmethod
    def parse(cls, words: Sequence[str], flag: str, width: int | None = None) -> "ByLead":
        rows: dict[int, list[float]] = {}
        with naming(flag):
            for at, word in enumerate(words):
                lead, named, number = word.rpartition("=")
                if named and (seconds(lead) in rows or (at and "=" not in words[0])):
                    raise OptionError(f"give each lead once, as in 0h=1,24h=2; found {word!r}.")
                if named or not at:
                    row = rows[seconds(lead) if named else 0] = []
                row.append(_not_negative(number))
            counts = {len(each) for each in rows.values()}
            if len(counts) != 1 or counts != {width or max(counts)}:
                wanted = {None: "as many numbers", 1: "one number"}.get(width, f"{width} numbers")
                raise OptionError(f"expected {wanted} for each lead; found {','.join(words)!r}.")
        return cls(np.array(sorted(rows)), np.array([rows[each] for each in sorted(rows)]))

    @property
    def width(self) -> int:
        return int(self.rows.shape[1])

    def at(self, leads: Array) -> Array:
        """(lead, number)"""
        return np.stack([np.interp(leads, self.leads, each) for each in self.rows.T], axis=1)


def _not_negative(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise OptionError(f"expected a number from 0 up, found {text!r}.")
    return number
