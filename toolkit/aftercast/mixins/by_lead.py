"""Numbers that an option gives for every lead, or that change from one lead to another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.errors import OptionError, prefix_errors
from aftercast.times import seconds


@dataclass(frozen=True)
class ByLead:
    """These are numbers that may change with the lead, written `2,3` or `0h=2,3,24h=4,5`.

    They follow straight lines between the leads that are given, and stay level beyond them.
    """

    leads: Array
    # (lead, number)
    rows: Array

    @classmethod
    def parse(cls, words: Sequence[str], flag: str, width: int | None = None) -> "ByLead":
        rows: dict[int, list[float]] = {}
        with prefix_errors(flag):
            for position, word in enumerate(words):
                lead, has_lead, number = word.rpartition("=")
                if has_lead and (seconds(lead) in rows or (position and "=" not in words[0])):
                    raise OptionError(f"give each lead once, as in 0h=1,24h=2; found {word!r}.")
                if has_lead or not position:
                    row = rows[seconds(lead) if has_lead else 0] = []
                row.append(_parse_non_negative(number))
            counts = {len(numbers) for numbers in rows.values()}
            if len(counts) != 1 or counts != {width or max(counts)}:
                wanted = {None: "as many numbers", 1: "one number"}.get(width, f"{width} numbers")
                raise OptionError(f"expected {wanted} for each lead; found {','.join(words)!r}.")
        return cls(np.array(sorted(rows)), np.array([rows[lead] for lead in sorted(rows)]))

    @property
    def width(self) -> int:
        return int(self.rows.shape[1])

    def at(self, leads: Array) -> Array:
        """Return the numbers at these leads, as (lead, number)."""
        return np.stack([np.interp(leads, self.leads, column) for column in self.rows.T], axis=1)


def _parse_non_negative(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise OptionError(f"expected a number from 0 up, found {text!r}.")
    return number
