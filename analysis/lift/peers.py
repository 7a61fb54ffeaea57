"""The linear models of a study, fitted to the rows that have peers in the other arm."""

from analysis.lift.propensity import Propensity, fit_propensity
from analysis.lift.table import Study
from analysis.lift.terms import ARM_NAMES, Estimand, SeparationError, Terms, choose_terms, require_peers
from bidlift.errors import InputError

# Beyond this share of an arm, the rows that are left would answer another question than the one asked.
MOST_LEFT_OUT = 0.02


def fit_comparable(study: Study, estimand: Estimand) -> tuple[Terms, Propensity, list[str]]:
    """A few rows without peers are taken out of the study, with a warning. More are refused."""
    spare = [max(MOST_LEFT_OUT * size, min(3, 0.05 * size)) for size in study.sample.size]
    warnings: list[str] = []
    while True:
        try:
            terms = choose_terms(study)
            require_peers(study, terms, estimand)
            return terms, fit_propensity(study.sample, terms, estimand), warnings
        except SeparationError as lone:
            rows = study.sample.count(lone.arm, lone.covers)
            if not 0 < rows <= spare[lone.arm]:
                raise InputError(str(lone)) from None
            warnings.append(
                f"Left out {rows:,} of {study.sample.size[lone.arm]:,} {ARM_NAMES[lone.arm]} rows with "
                f"nothing to be compared with: {lone.reason}. {lone.hint}The result is for the others."
            )
            study.sample.leave_out(lone.arm, lone.covers)
            spare[lone.arm] -= rows
