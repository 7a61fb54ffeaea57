"""The sizes and rates of training."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    members: int = 4
    hidden: int = 64
    linear: int = 8
    embedding: int = 8
    embed_from: int = 40
    field_dropout: float = 0.1
    dropout: float = 0.0
    learning_rate: float = 1e-2
    weight_decay: float = 0.1
    batch: int = 256
    rounds: int = 30
    round_steps: int = 100
    patience: int = 3
    thresholds: int = 10
    shrinkage: float = 2.0
    recency: float = 1.5
    history_recency: float = 0.0
    ranked_weight: float = 10.0
    free: float = 0.5
    points: int = 128
    final: float = 1.0
    history_scale: float = 1.0
    penalty: float = 0.0
    averaging: float = 1.0


OVERRIDES: dict = {}


def recipe_for(rows: int, ranks: int) -> Recipe:
    large = rows > 200_000
    batch = OVERRIDES.get("batch", int(min(max(rows // 100, 64), 1024 * ranks)))
    round_rows = min(rows, max(100_000, rows // 5))
    return Recipe(
        **{
            **dict(
                members=1 if large else 4 if rows <= 60_000 else 2,
                batch=batch,
                round_steps=max(20, round_rows // batch),
                rounds=min(30, max(2 * rows, 1_000_000) // round_rows),
            ),
            **OVERRIDES,
        }
    )
