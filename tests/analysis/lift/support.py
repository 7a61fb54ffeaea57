from analysis.lift import sales_lift


def lift(table, **options):
    """The lift of t on y, with every other column as a covariate unless the options say otherwise."""
    options.setdefault("covariates", [name for name in table if name not in ("y", "t")])
    return sales_lift(table, outcome="y", treatment="t", **options)


def figures(result):
    return result.estimate, result.standard_error


def faulted(result):
    return " ".join(result.faults)


def warned(result):
    return " ".join(result.warnings)
