"""Quick linear looks at a log, with the features held fixed."""

import numpy as np

from training.data.rows import Floats, Mask, Rows


def within_features(rows: Rows, columns: Floats, *, rare: int = 5) -> Floats:
    """What is left of each column after an effect for every value of every feature is taken out."""
    left = (columns - columns.mean(axis=0)).T.copy()
    groups = []
    for codes in rows["codes"].T:
        # Values with fewer than ``rare`` rows share an effect, or they would explain their few rows away.
        pooled = np.where(np.bincount(codes)[codes] >= rare, codes.astype(np.intp) + 1, 0)
        groups.append((pooled, np.bincount(pooled).clip(min=1)))
    for _ in range(3):
        for group, sizes in groups:
            for column in left:
                column -= (np.bincount(group, column) / sizes)[group]
    return np.asarray(left.T)


def powers(numbers: Floats) -> Floats:
    scaled = centred(numbers) / (numbers.std() + 1e-6)
    return np.column_stack([scaled, scaled**2, scaled**3])


def centred(numbers: Floats | Mask) -> Floats:
    return np.asarray(numbers - numbers.mean())


def residuals(targets: Floats, controls: Floats) -> Floats:
    return np.asarray(targets - controls @ np.linalg.lstsq(controls, targets)[0])


def t_statistic(first: Floats, second: Floats) -> float:
    """For the correlation of two centred columns, whatever their variances do from row to row."""
    products = first * second
    return float(products.sum() / (np.sqrt((products**2).sum()) + 1e-6))
