"""A run of training, as a page and as JSON."""

from dataclasses import asdict, replace

from bidlift.errors import listing
from bidlift.report import Page
from training.evaluation import report as evaluation
from training.results import Trained


def data(result: Trained) -> dict[str, object]:
    data = {name: value for name, value in asdict(result).items() if name != "warnings"}
    validation = evaluation.data(result.validation)
    # It names the model before its last pass, which was never written.
    del validation["version"], validation["contradictory_rows"]
    return {**data, "validation": validation}


def page(result: Trained) -> Page:
    shown = evaluation.page(result.validation)
    layers = "with a header layer" if result.header else "with no header layer"
    conclusion = (
        f"Model {result.version} is {result.family}, {layers}, from {result.rows:,} rows. {result.reason} "
        + evaluation.conclusion(
            result.validation, f"On the latest {result.validation.rows:,} rows, before it learned from them,"
        )
    )
    return replace(
        shown,
        title=f"Model {result.version} ({result.family})",
        conclusion=conclusion,
        warnings=result.warnings,
        tables=[replace(table, page_only=table.title != shown.tables[0].title) for table in shown.tables],
        notes=[f"Features: {listing(result.features, 64) or 'none'}.", *shown.notes],
    )
