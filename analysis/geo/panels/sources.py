"""The tables of one geo command. One set of reading flags has to serve them all."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from msgspec.structs import replace

from analysis.findings import Findings
from bidlift.errors import InputError, listing, suggestion
from bidlift.tables import Column, Origin, ReadOptions, Table, open_table
from bidlift.tables.names import fold

T = TypeVar("T")

# How well a sheet suits its purpose: 0 if not at all.
Fit = Callable[[Table], int]
_SHEET_NAMES = {
    "response": "sales|revenue|response|panel",
    "spend": "spend|cost|media",
    "assignment": "assign|pair|group|design",
}


class Sources:
    """A name given for a role applies to each table that has a column of that name."""

    def __init__(self, reading: ReadOptions | None, roles: Sequence[Sequence[str]]) -> None:
        """``roles`` has, for each table, the roles that may be read from it."""
        self._reading = reading or ReadOptions()
        self._chosen = {fold(role): names for role, names in self._reading.chosen().items()}
        self._roles = [role for some in roles for role in some]
        self._unseen = {(role, name) for role, names in self._chosen.items() for name in names}
        self._headers: list[str] = []
        self.findings = Findings()
        for role in self._chosen.keys() - set(self._roles):
            known = sorted(set(self._roles))
            raise InputError(
                f"--column names the role {role!r}, which is not read here.{suggestion(role, known)} "
                f"The roles are {listing(known, 20)}."
            )

    def read(
        self, origin: Origin, purpose: str, roles: Sequence[str], fit: Fit, job: Callable[[Table], T]
    ) -> T:
        """Run ``job`` on the table that holds ``purpose``: the response, the spend or the assignment.

        The flags for formats describe the panel, while the other tables are often bidlift's own. So they
        reach those only where the table cannot be read without them, or is read with a doubt.
        """

        def attempt(formats: ReadOptions) -> tuple[Table, T]:
            table = self._best_sheet(origin, formats, purpose, roles, fit)
            return table, job(table)

        formats = replace(self._reading, columns={})
        if purpose == "response":
            table, found = attempt(formats)
        else:
            table, found = self._beside(attempt, replace(formats, sheet=None))
        self.findings.add_table(table)
        self._headers += table.names
        self._unseen -= {(role, name) for role in roles for name in self._present(table, role)}
        return found

    def note_columns(self, columns: dict[str, str], purpose: str) -> None:
        """A second table's date or geo is listed, as spend_date and so on, if its name is another."""
        for role, name in columns.items():
            key = f"{purpose}_{role}" if purpose != "response" and role in ("date", "geo") else role
            earlier = self.findings.columns.get(key)
            if key == role or name != self.findings.columns.get(role):
                self.findings.columns[key] = name if earlier in (None, name) else f"{earlier}, {name}"

    def require_names_seen(self) -> None:
        for role, name in sorted(self._unseen):
            raise InputError(
                f"No table has the column {name!r} (from --column {role}={name})."
                f"{suggestion(name, self._headers)}"
            )

    def _beside(
        self, attempt: Callable[[ReadOptions], tuple[Table, T]], formats: ReadOptions
    ) -> tuple[Table, T]:
        given = [
            f"--{name.replace('_', '-')}" for name in formats.__struct_fields__ if getattr(formats, name)
        ]
        try:
            table, found = attempt(ReadOptions())
        except InputError:
            if not given:
                raise
            return attempt(formats)
        if asked := [flag for flag in given if any(flag in warning for warning in table.warnings)]:
            with suppress(InputError):
                table, found = attempt(formats)
                table.warnings.append(f"{table.path} was read with {listing(asked)} too.")
        return table, found

    def _best_sheet(
        self, origin: Origin, formats: ReadOptions, purpose: str, roles: Sequence[str], fit: Fit
    ) -> Table:
        first = self._open(origin, formats, roles)
        if len(first.sheets) < 2:
            return first
        ranked = {}
        for sheet in first.sheets:
            with suppress(InputError):
                table = self._open(Path(f"{origin}#{sheet}"), formats, roles)
                if quality := fit(table):
                    ranked[sheet] = (
                        (quality, bool(re.search(_SHEET_NAMES[purpose], sheet, re.IGNORECASE))),
                        table,
                    )
                # A panel's first sheet is taken if it has the columns, as in every other command.
                if purpose == "response" and quality > 1 and table.names == first.names:
                    return first
        if not ranked:
            return first
        top = max(rank for rank, _ in ranked.values())
        best = [sheet for sheet, (rank, _) in ranked.items() if rank == top]
        if len(best) > 1:
            raise InputError(
                f"{origin} has several sheets that could hold the {purpose}: {listing(map(repr, best))}. "
                f"Name one after the file, as in {f'{origin}#{best[0]}'!r}."
                + (" Give --spend for each of several to add them up." if purpose == "spend" else "")
            )
        table = ranked[best[0]][1]
        table.warnings.insert(0, f"{origin}: the {purpose} was read from the sheet {best[0]!r}.")
        return table

    def _open(self, origin: Origin, formats: ReadOptions, roles: Sequence[str]) -> Table:
        table = open_table(origin, formats)
        columns = {}
        for role in self._chosen.keys() & set(roles):
            is_shared = self._roles.count(role) > 1
            if names := self._present(table, role) if is_shared else self._chosen[role]:
                # Amounts add up. Of two keys, the second was meant for another table.
                columns[role] = names[:1] if is_shared and role != "spend" else names
        return open_table(origin, replace(formats, columns=columns), roles=roles) if columns else table

    def _present(self, table: Table, role: str) -> list[str]:
        return [name for name in self._chosen.get(role, ()) if table.find(Column(role, "text", name=name))]
