"""The whole file: loading it, and the checks that span its sections."""

import itertools
import time
from pathlib import Path
from typing import TypeVar

from msgspec.structs import replace

from bidder.config.campaigns import Campaign
from bidder.config.exchanges import Exchange
from bidder.config.experiments import Experiment
from bidder.config.fields import Name, Section, in_words, require_unique
from bidder.config.privacy import Privacy
from bidder.config.retrain import Retrain
from bidder.config.server import Server
from bidlift.errors import InputError, suggestion
from bidlift.settings import load_toml

SectionT = TypeVar("SectionT", bound=Section)


class Config(Section, frozen=True, kw_only=True):
    server: Server = Server()
    exchanges: dict[Name, Exchange] = {}
    campaigns: tuple[Campaign, ...] = ()
    experiments: tuple[Experiment, ...] = ()
    retrain: Retrain = Retrain()
    privacy: Privacy = Privacy()

    def __post_init__(self) -> None:
        require_unique("these campaign ids are repeated", (campaign.id for campaign in self.campaigns))
        require_unique("these experiment ids are repeated", (one.id for one in self.experiments))
        for scheduled in (*self.campaigns, *self.experiments):
            start, end = scheduled.period(self.server.zone)
            # A campaign that is stopped by an end in the past must stop, whenever it was to start.
            if end <= start and not (isinstance(scheduled, Campaign) and end <= time.time()):
                raise ValueError(f"{scheduled.id!r} ends before it starts")
        for campaign in self.campaigns:
            _require_known(campaign.id, "exchange", campaign.targeting.exchanges, set(self.exchanges))
            for creative in campaign.creatives:
                _require_known(creative.id, "exchange", tuple(creative.exchanges), set(self.exchanges))
        for experiment in self.experiments:
            _require_known(experiment.id, "campaign", experiment.campaigns, {c.id for c in self.campaigns})
            self._require_goal(experiment)
        for first, second in itertools.combinations(self.experiments, 2):
            self._require_apart(first, second)

    def learning(self) -> list[Campaign]:
        """The campaigns that take a learned rate, by their own setting or in an experiment's arm."""
        tests = [one for one in self.experiments if "learned" in (one.test.rate, one.control.rate)]
        return [
            campaign
            for campaign in self.campaigns
            if campaign.goal != "cpm"
            and (campaign.rate == "learned" or any(one.covers(campaign.id) for one in tests))
        ]

    def _require_goal(self, experiment: Experiment) -> None:
        goals = {campaign.goal for campaign in self.campaigns if experiment.covers(campaign.id)}
        if (experiment.test.rate or experiment.control.rate) and goals == {"cpm"}:
            raise ValueError(f"{experiment.id!r} sets a rate, but none of its campaigns has a goal")

    def _require_apart(self, first: Experiment, second: Experiment) -> None:
        starts, ends = zip(first.period(self.server.zone), second.period(self.server.zone), strict=True)
        if max(starts) < min(ends):
            require_unique(
                f"{first.id!r} and {second.id!r} run at the same time on the same campaigns",
                (c.id for c in self.campaigns for one in (first, second) if one.covers(c.id)),
            )


def load_config(path: Path | str) -> Config:
    """Read and check the bidder's settings, and make the paths in them absolute.

    Args:
        path: The TOML file.

    >>> import bidlift
    >>> config = bidlift.load_config("examples/bidder.toml")
    >>> config.server.currency
    'USD'
    """
    path = Path(path)
    try:
        config = load_toml(path, Config)
    except InputError as error:
        raise InputError(in_words(str(error))) from error
    folder = path.absolute().parent
    return replace(
        config,
        server=_anchored(config.server, folder, "state", "model", "tls_certificate", "tls_key"),
        experiments=tuple(
            replace(
                _anchored(one, folder, "assignment"),
                test=_anchored(one.test, folder, "model"),
                control=_anchored(one.control, folder, "model"),
            )
            for one in config.experiments
        ),
    )


def _anchored(section: SectionT, folder: Path, *keys: str) -> SectionT:
    paths = {key: str(folder / path) for key in keys if (path := getattr(section, key)) is not None}
    return replace(section, **paths)


def _require_known(owner: str, what: str, names: tuple[str, ...], known: set[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{owner!r} names the unknown {what} {name!r}.{suggestion(name, known)}")
