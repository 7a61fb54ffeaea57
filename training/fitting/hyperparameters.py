"""The sizes and rates of training that depend on how many rows there are."""

from dataclasses import dataclass

MEMBERS = 4


@dataclass(frozen=True)
class Hyperparameters:
    members: int
    """Networks trained side by side. Averaging them helps a small log, and only slows a large one."""
    batch: int
    round_steps: int
    """Steps between two looks at the validation rows."""
    rounds: int
    learning_rate: float
    weight_decay: float


def hyperparameters_for(rows: int, ranks: int) -> Hyperparameters:
    """A small log gets up to 30 passes. A large one gets two, so that time grows in step with its size."""
    batch = min(max(rows // 100, 64), 1024 * ranks)
    round_rows = min(rows, max(100_000, rows // 5))
    return Hyperparameters(
        members=min(MEMBERS, max(1, 240_000 // rows)),
        batch=batch,
        round_steps=max(20, round_rows // batch),
        rounds=min(30, max(2 * rows, 1_000_000) // round_rows),
        learning_rate=1e-2 if rows <= 200_000 else 5e-3,
        # So that a weight is remembered for the same number of passes, however long a pass is.
        weight_decay=min(0.1, 10 * batch / rows),
    )
