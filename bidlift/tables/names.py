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


def words(name: str) -> str:
    """A name as plain words, without its unit: "adSpend (USD)" and "AD_SPEND" are both "ad spend"."""
    bare = _BRACKET_SUFFIX.sub("", without_currency(name))
    return " ".join(re.findall(r"[^\W_]+|[/%]", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold()))


def without_currency(name: str) -> str:
    return _CURRENCY_SUFFIX.sub("", unicodedata.normalize("NFKC", name[:200]))


def currency_in(name: str) -> str | None:
    """The currency that a name such as "Cost (usd)" ends with."""
    found = _CURRENCY_SUFFIX.search(unicodedata.normalize("NFKC", name[:200]))
    return found and (found[1].upper() if len(found[1]) == 3 else found[1])


class Names:
    def __init__(
        self,
        path: Origin,
        names: Sequence[str],
        chosen: dict[str, list[str]],
        warn: Callable[[str], None],
        notes: Sequence[str],
    ) -> None:
        self._path = path
        self._names = names
        self._warn = warn
        self._chosen = chosen
        self._notes = notes
        self._folded = [fold(name) for name in names]
        self._unitless = [fold(without_currency(name)) for name in names]
        self._bare = [fold(_BRACKET_SUFFIX.sub("", name[:200])) for name in names]
        self._words = [words(name) for name in names]

    def index(self, column: Column) -> int | None:
        """Where the column is. Its role's own name outranks its synonyms, and they outrank its kin."""
        if column.name is not None:
            return self._named(column.name)
        if chosen := self.chosen(column):
            if len(chosen) > 1:
                raise InputError(f"--column names two columns for {column.role!r}. Keep one.")
            return chosen[0]
        taken = self._taken()
        own = {fold(column.role)}
        known = set(map(fold, (column.role, *column.synonyms)))
        ranks = (
            _matches(own, self._folded),
            _matches(own, self._unitless),
            _matches(known, self._unitless, self._bare),
            [at for at, name in enumerate(self._words) if column.kin and re.fullmatch(column.kin, name)],
        )
        matches = next(filter(None, ([at for at in rank if at not in taken] for rank in ranks)), [])
        index = self._only(matches, column.role, f"Choose one with --column {column.role}=NAME.")
        if index is not None and column.kind == "number":
            self._warn_of_brackets(column, index, known)
        return index

    def chosen(self, column: Column) -> list[int]:
        """Where the columns are that the user named for this role."""
        found = []
        for role, names in self._chosen.items():
            for name in names if fold(role) == fold(column.role) else ():
                if (index := self._named(name)) is None:
                    raise self._no_such(name, f" (from --column {role}={name})")
                found.append(index)
        return list(dict.fromkeys(found))

    def rivals(self, column: Column) -> list[int]:
        """The columns without a role whose names suggest that they could fill this one."""
        taken = self._taken()
        found = (
            at for at, name in enumerate(self._words) if column.rivals and re.search(column.rivals, name)
        )
        return [at for at in found if at not in taken]

    def weigh_rivals(self, column: Column, index: int) -> None:
        """Say which of several columns was taken, or ask where its name is too weak a reason."""
        others = [quoted(self._names[at]) for at in self.rivals(column) if at != index]
        if not others or column.name is not None or self.chosen(column):
            return
        name = quoted(self._names[index])
        advice = f"--column {column.role}=NAME"
        if self._words[index] in column.doubtful:
            raise InputError(
                f"{self._path} has several columns that could be {column.role!r}: "
                f"{listing([name, *others])}. Choose one with {advice}.{column.if_several}"
            )
        self._warn(
            f"{self._path}: {name} was taken as the {column.role}, and not {listing(others)}. If that is "
            f"wrong, choose with {advice}.{column.if_several}"
        )

    def missing(self, column: Column) -> InputError:
        if column.name is not None:
            return self._no_such(column.name)
        known = (column.role, *column.synonyms)
        taken = self._taken()
        free = [name for at, name in enumerate(self._names) if at not in taken]
        likely = (f" Did you mean {quoted(self._names[at])}?" for at in self.rivals(column))
        nearest = next(likely, "") or next(filter(None, (suggestion(name, free) for name in known)), "")
        for at in taken.keys() & _matches(set(map(fold, known)), self._unitless):
            nearest = f" {quoted(self._names[at])} was given as the {taken[at]}, so it fills no other role."
        also = f" (or {', '.join(column.synonyms)})" if column.synonyms else ""
        return InputError(
            f"{self._path} has no column {column.role!r}{also}.{nearest} {self._inventory()} "
            f"Name the right one with --column {column.role}=NAME."
        )

    def _taken(self) -> dict[int, str]:
        named = ((self._named(name), role) for role, names in self._chosen.items() for name in names)
        return {at: role for at, role in named if at is not None}

    def _warn_of_brackets(self, column: Column, index: int, known: set[str]) -> None:
        """They may hold a scale, as in "Cost (thousands)"."""
        name = self._names[index]
        if _BRACKET_SUFFIX.search(name[:200]) and not currency_in(name) and self._folded[index] not in known:
            self._warn(f"{self._path}: column {quoted(name)} was used as {column.role}, as it is.")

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
