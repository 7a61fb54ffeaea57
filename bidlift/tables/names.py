"""Matching the column that a command wants to the names in a header."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence

from bidlift.errors import InputError, listing, suggestion
from bidlift.tables.cells import quoted
from bidlift.tables.numerals import CURRENCY
from bidlift.tables.spec import Column, Origin

_CURRENCY_SUFFIX = re.compile(rf"[\s_,(\[]+(?:in[\s_])?({CURRENCY})[)\]]?$", re.IGNORECASE)
_BRACKET_SUFFIX = re.compile(r"[(\[][^()\[\]]*[)\]]$")


def fold(name: str) -> str:
    """A name without its case and spacing: "Min To Win" and "min-to-win" are both "mintowin"."""
    return re.sub(r"[\s_.:\-\ufeff]", "", unicodedata.normalize("NFKC", name).casefold())


def currency_in(name: str) -> str | None:
    """The currency that a name such as "Cost (usd)" ends with."""
    found = _CURRENCY_SUFFIX.search(name[:200])
    return found and (found[1].upper() if len(found[1]) == 3 else found[1])


class Names:
    def __init__(
        self,
        path: Origin,
        names: Sequence[str],
        chosen: dict[str, str],
        warn: Callable[[str], None],
        notes: Sequence[str],
    ) -> None:
        self._path, self._names, self._warn = path, names, warn
        self._chosen, self._notes = chosen, notes
        self._folded = [fold(name) for name in names]
        self._unitless = [fold(_CURRENCY_SUFFIX.sub("", name[:200])) for name in names]
        self._bare = [fold(_BRACKET_SUFFIX.sub("", name[:200])) for name in names]

    def index(self, column: Column) -> int | None:
        """Where the column is. Its role's own name outranks its synonyms."""
        if column.name is not None:
            return self._named(column.name)
        for role, name in self._chosen.items():
            if fold(role) == fold(column.role):
                if (index := self._named(name)) is None:
                    raise self._no_such(name, f" (from --column {role}={name})")
                return index
        taken = {self._named(name) for name in self._chosen.values()}
        own, known = {fold(column.role)}, set(map(fold, (column.role, *column.synonyms)))
        matches = _matches(own, self._folded) or _matches(own, self._unitless)
        matches = matches or [i for i in _matches(known, self._unitless, self._bare) if i not in taken]
        index = self._only(matches, column.role, f"Choose one with --column {column.role}=NAME.")
        if index is not None and self._unitless[index] not in known and self._folded[index] not in known:
            # The brackets may hold a scale, as in "Cost (thousands)".
            self._warn(
                f"{self._path}: column {quoted(self._names[index])} was used as {column.role}, as it is."
            )
        return index

    def missing(self, column: Column) -> InputError:
        if column.name is not None:
            return self._no_such(column.name)
        known = (column.role, *column.synonyms)
        nearest = next(filter(None, (suggestion(name, self._names) for name in known)), "")
        also = f" (or {', '.join(column.synonyms)})" if column.synonyms else ""
        return InputError(
            f"{self._path} has no column {column.role!r}{also}.{nearest} {self._inventory()} "
            f"Name the right one with --column {column.role}=NAME."
        )

    def require_known_roles(self, roles: Collection[str]) -> None:
        folded = set(map(fold, roles))
        for role in self._chosen:
            if fold(role) not in folded:
                raise InputError(
                    f"--column names the role {role!r}, which is not read from {self._path}."
                    f"{suggestion(role, roles)} The roles are {listing(sorted(roles), 20)}."
                )

    def require_distinct(self) -> None:
        for name in self._names:
            self._named(name)

    def _named(self, name: str) -> int | None:
        matches = _matches({name}, self._names) or _matches({fold(name)}, self._folded)
        return self._only(matches or _matches({fold(name)}, self._unitless), name, "Give its exact name.")

    def _only(self, matches: list[int], wanted: str, advice: str) -> int | None:
        names = [self._names[index] for index in matches]
        if len(set(names)) > 1:
            found = listing(map(quoted, names))
            raise InputError(f"{self._path} has several columns that could be {wanted!r}: {found}. {advice}")
        if len(names) > 1:
            raise InputError(
                f"{self._path} has {len(names)} columns named {quoted(names[0])}. Rename or remove one."
            )
        return matches[0] if matches else None

    def _no_such(self, name: str, origin: str = "") -> InputError:
        return InputError(
            f"{self._path} has no column {name!r}{origin}.{suggestion(name, self._names)} {self._inventory()}"
        )

    def _inventory(self) -> str:
        notes = "".join(f" {note[0].upper()}{note[1:]}" for note in self._notes)
        return f"Its columns are {listing(map(quoted, self._names), 12) or 'all without names'}.{notes}"


def _matches(wanted: set[str], *spellings: Sequence[str]) -> list[int]:
    return [index for index, forms in enumerate(zip(*spellings, strict=True)) if wanted.intersection(forms)]
