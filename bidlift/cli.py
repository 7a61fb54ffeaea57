"""The root command. It imports a command's module only when that command is called."""

import os
import sys
from typing import Annotated, NoReturn

import typer

from bidlift import __version__
from bidlift.entry import MISSING, load
from bidlift.errors import BidliftError
from bidlift.repeated_flags import settle_repeats
from bidlift.report.output import warning_first
from bidlift.wording import keeping_flags

# name: (where it lives, its heading in --help, what it does)
COMMANDS = {
    "demo": ("loadtest.cli:demo", "Start here", "Run the whole story against a simulated market."),
    "init": ("bidder.starter.cli:init", "Start here", "Write a first bidder.toml and a request to try."),
    "serve": ("bidder.cli:serve", "Bidding", "Answer bid and shading requests."),
    "check": ("bidder.dryrun.cli:check", "Bidding", "Show what serve would refuse or warn of."),
    "explain": ("bidder.dryrun.cli:explain", "Bidding", "Show what a request would get, and why."),
    "status": ("bidder.money.cli:status", "Bidding", "Show spend, holds and pacing for each campaign."),
    "reconcile": ("bidder.money.reconcile_cli:reconcile", "Bidding", "Compare the books with the logs."),
    "export": ("bidder.export.cli:export", "Bidding", "Turn the bidder's logs into tables."),
    "loadtest": ("loadtest.cli:loadtest", "Bidding", "Send requests at a fixed rate; measure the answers."),
    "market": ("loadtest.cli:market", "Bidding", "Run simulated auctions against a bidder."),
    "train": ("training.cli:train", "Models", "Fit a model of the competing bids to auction logs."),
    "evaluate": ("training.cli:evaluate", "Models", "Score a model on auction logs."),
    "shade": ("training.cli:shade", "Models", "Write the best bid for each row of a table."),
    "rates": ("training.rates.cli:rates", "Models", "Learn click or conversion rates from impressions."),
    "retrain": ("training.retrain.cli:retrain", "Models", "Train on recent bids; publish if better."),
    "recalibrate": ("training.recalibration.cli:recalibrate", "Models", "Follow a move in rival prices."),
    "models": ("bidder.registry.cli:models", "Models", "List, publish and roll back model versions."),
    "geo": ("analysis.geo.cli:geo", "Experiments", "Design and analyse geo experiments."),
    "ab": ("analysis.budget.cli:ab", "Experiments", "Compare two bidders' costs across campaigns."),
    "lift": ("analysis.lift.cli:lift", "Experiments", "Estimate sales lift from observational data."),
    "readout": ("analysis.readout.cli:readout", "Experiments", "Put a team's experiments on one page."),
}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bidlift {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Bid in first-price auctions, and find out whether the spending worked."""


def build_app(called: str | None) -> typer.Typer:
    """The command tree, with only the ``called`` command loaded. The others are there to be listed."""
    app = typer.Typer(
        callback=_root, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
    )
    for name, (location, heading, summary) in COMMANDS.items():
        if name != called:
            app.command(name, help=summary, rich_help_panel=heading)(lambda: None)
            continue
        command = load(*location.split(":"))
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, help=summary, no_args_is_help=True)
        else:
            app.command(name)(command)
    return app


def _fail(message: str, code: int) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    raise SystemExit(code)


def _run(arguments: list[str]) -> int:
    called = next((word for word in arguments if not word.startswith("-")), None)
    command = typer.main.get_command(build_app(called))
    arguments, warnings = settle_repeats(command, arguments)
    # Typer's own runner ends in silence on Ctrl-C and on a closed pipe, so it is bypassed.
    try:
        with keeping_flags(), warning_first(warnings), command.make_context("bidlift", arguments) as context:
            command.invoke(context)
    except typer.Exit as stop:
        return stop.exit_code
    finally:
        sys.stdout.flush()
    return 0


def main(arguments: list[str] | None = None) -> NoReturn:
    """Run a command, and turn every foreseen failure into one line and an exit code."""
    try:
        code = _run((sys.argv[1:] if arguments is None else arguments) or ["--help"])
    except BidliftError as error:
        _fail(str(error), error.exit_code)
    except typer.TyperException as error:
        _fail(f"{error.format_message().rstrip('.') or 'A command is missing'}. See --help.", 2)
    except KeyboardInterrupt:
        _fail("Interrupted. No output was left half-written; run the command again to finish.", 1)
    except BrokenPipeError:
        # Python flushes standard output once more on exit, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _fail("The output pipe was closed before the end. Redirect to a file to keep all of it.", 1)
    except ModuleNotFoundError as error:
        if error.name not in MISSING:
            raise
        _fail(MISSING[error.name], 1)
    except MemoryError:
        _fail("Out of memory. Use a smaller input or a larger machine.", 1)
    except OSError as error:
        _fail(f"{error}. Check the path, its permissions and the free space.", 1)
    raise SystemExit(code)
