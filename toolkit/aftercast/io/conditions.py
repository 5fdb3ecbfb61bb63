"""The rows that `--where` asks for, and what the tables had to offer."""

from collections.abc import Sequence

from aftercast.errors import DataError, OptionError, list_some


class Conditions:
    """One command's tables share this, since only some of them need have the column."""

    def __init__(self, pairs: Sequence[str]) -> None:
        self.wanted: dict[str, list[str]] = {}
        for pair in pairs:
            name, equals, value = (part.strip() for part in pair.partition("="))
            if not (name and equals):
                raise OptionError(f"--where: expected COLUMN=VALUE, found {pair!r}.")
            self.wanted.setdefault(name, []).append(value)
        self._seen: dict[str, dict[str, None]] = {}
        self._met: set[tuple[str, str]] = set()

    def keeps(self, name: str, cells: Sequence[str]) -> list[bool]:
        """For each different cell of the column."""
        self._seen.setdefault(name, {}).update(dict.fromkeys(cells[:100]))
        met = [[each for each in self.wanted[name] if _same(cell, each)] for cell in cells]
        self._met.update((name, each) for own in met for each in own)
        return list(map(bool, met))

    def require_values(self) -> None:
        for name, seen in self._seen.items():
            for value in self.wanted[name]:
                if (name, value) not in self._met:
                    raise DataError(f"--where: no row has {name}={value}; found {list_some(seen)}.")

    def require_columns(self) -> None:
        for name in self.wanted.keys() - self._seen.keys():
            raise DataError(f"--where: no table has a column {name!r}.")


def _same(cell: str, wanted: str) -> bool:
    try:
        return float(cell) == float(wanted)
    except ValueError:
        return cell.casefold() == wanted.casefold()
