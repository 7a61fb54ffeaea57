"""What an analysis learns about its data on the way to an estimate."""

from dataclasses import dataclass, field

from bidlift.tables import Table


@dataclass
class Findings:
    faults: list[str] = field(default_factory=list)
    """Reasons not to believe the estimate. Each says what is wrong, and what would mend it."""
    warnings: list[str] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)
    """The column that filled each role."""

    def add_table(self, table: Table) -> None:
        """Take in what the reader found, once the table has been read."""
        self.faults += table.faults
        self.warnings += [one for one in table.warnings if one not in (*table.faults, *self.warnings)]
