"""The names that users program against, a line each. `python -m tests.interface.surface` pins new ones."""

import contextlib
import inspect
import pkgutil
import shutil
import tempfile
from pathlib import Path

import msgspec
import typer

from analysis.readout import settings as readout_settings
from bidder import config
from bidlift import __all__ as public_names
from bidlift.cli import COMMANDS, build_app
from bidlift.report import Result
from tests.interface.served import served
from tests.support import ROOT, bidlift

PINNED = Path(__file__).with_name("pinned.txt")
PYTHON = {
    "analysis.budget": "analyze_campaigns shared_budget_test split_budget_test",
    "analysis.geo": "analyze_panel design_experiment load_design save_design select_markets trimmed_match",
    "analysis.lift": "sales_lift",
    "analysis.readout": "write_readout",
    "bidder.config": "load_config",
    "bidder.export": "export_auctions export_campaigns export_geos export_spend",
    "bidder.model": "ConstantFactor Model.quote load_model",
    "bidlift.tables": "ReadOptions",
    "loadtest": "Faults Market Market.auctions Target run_load run_market",
    "training": "compare_policies evaluate_model shade_table train_model",
    "training.retrain": "retrain_model",
}
# Each is run in a copy of examples/, with a model and a log of the first format.
RUNS = [
    "ab budget-shared.csv --start 2026-03-02 --through 2026-03-15 --planned-end 2026-03-29",
    "ab budget-split.csv --design split",
    "check --config bidder.toml --http 127.0.0.1:0 --grpc 127.0.0.1:0",
    "evaluate model auctions-later.csv",
    "explain request.json --config bidder.toml",
    "export auctions --config bidder.toml --out auctions.parquet",
    "geo analyze geo-sales.csv --spend geo-spend.csv --assignment geo-assignment.csv"
    " --test-start 2026-03-02 --test-end 2026-03-29 --planned-end 2026-03-29",
    "geo analyze geo-sales.csv --spend geo-spend.csv --assignment geo-assignment.csv --method ridge"
    " --test-start 2026-03-02 --test-end 2026-03-29",
    "geo select geo-pretest.csv --markets 3 --test-days 28 --target-iroas 1 --out selection",
    "geo design geo-pretest.csv --budget 60000 --test-days 28 --target-iroas 1 --simulations 50 --out design"
    " --weekly-looks",
    "init started",
    "lift households.csv --outcome sales --treatment saw_ad --covariates age,region --method all",
    "lift holdout.csv --outcome sales --treatment assigned --randomised 0.7 --exposure saw_ad",
    "models list --config bidder.toml",
    "rates train impressions.csv --out rates",
    "rates evaluate rates impressions-later.csv",
    "rates predict rates impressions-later.csv --out rated.csv",
    "readout readout.toml --out readout",
    "reconcile --config bidder.toml",
    "retrain --config bidder.toml",
    "shade model auctions-later.csv --out bids.csv",
    "status --config bidder.toml",
    "train auctions-later.csv --family lognormal --out trained",
]


def commands():
    """Each command by its words, such as "geo design"."""
    for name in COMMANDS:
        command = typer.main.get_command(build_app(name)).commands[name]
        if hasattr(command, "commands"):
            yield from ((f"{name} {word}", each) for word, each in command.commands.items())
        else:
            yield name, command


def flags():
    for words, command in commands():
        names = [name for one in command.params for name in (*one.opts, *one.secondary_opts)]
        yield f"command {words}", names


def settings():
    for module in (config, readout_settings):
        for name, section in vars(module).items():
            if inspect.isclass(section) and issubclass(section, msgspec.Struct) and name[0] != "_":
                yield f"settings {name}", section.__struct_encode_fields__


def functions():
    yield "python bidlift", [*public_names, "__version__"]
    yield "python results", ["save_report", "to_dict"] & vars(Result).keys()
    jobs = " ".join(name for name in public_names if not name.endswith("Error"))
    for module, names in (PYTHON | {"bidlift": jobs}).items():
        for name in names.split():
            parameters = inspect.signature(pkgutil.resolve_name(f"{module}:{name}")).parameters.values()
            # A caller may give the others by position, so their place is pinned too.
            yield (
                f"python {module}.{name}",
                [
                    one.name if one.kind is one.KEYWORD_ONLY else f"{place}:{one.name}"
                    for place, one in enumerate(parameters)
                ],
            )


def json_keys():
    with tempfile.TemporaryDirectory() as name, contextlib.chdir(name):
        fixtures = ROOT / "tests" / "fixtures"
        shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns("state"))
        shutil.copytree(fixtures / "model-v1", "model")
        shutil.copytree(fixtures / "registry-v1", "state")
        shutil.copytree(fixtures / "log-v1", "state/log")
        for line in RUNS:
            words = line.split()
            command = " ".join(words[:2]) if words[0] in ("export", "geo", "models", "rates") else words[0]
            answer = bidlift(*words, "--json").json()
            # The keys of an unpaired test's `weights` are the names of geos.
            yield from _keys(f"json {command}", answer | ({"weights": None} if "ridge" in words else {}))


def serving():
    routes, answers = served()
    for route, status in routes:
        yield f"route {route}", [str(status)]
    for command, answer in answers.items():
        # The keys of `errors` are the causes that happened to occur.
        yield from _keys(f"json {command}", answer | ({"errors": None} if "errors" in answer else {}))


def _keys(path, value):
    if isinstance(value, list):
        for item in value:
            yield from _keys(path, item)
    elif isinstance(value, dict):
        yield path, list(value)
        for key, item in value.items():
            # A readout's results are those of the commands.
            if key != "result":
                yield from _keys(f"{path}.{key}", item)


def surface():
    found = {}
    for part in (flags, settings, functions, json_keys, serving):
        for place, names in part():
            found.setdefault(place, set()).update(names)
    return found


def pinned():
    lines = (line.partition(" = ") for line in PINNED.read_text().splitlines())
    return {place: set(names.split()) for place, _, names in lines}


if __name__ == "__main__":
    old, new = pinned(), surface()
    merged = {place: old.get(place, set()) | new.get(place, set()) for place in sorted({*old, *new})}
    PINNED.write_text(
        "".join(f"{place} = {' '.join(sorted(names))}\n" for place, names in merged.items() if names)
    )
