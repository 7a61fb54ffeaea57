"""The bidder's TOML file, as typed and checked settings."""

from bidder.config.campaigns import Campaign, Creative, CreativeAtExchange, Targeting
from bidder.config.exchanges import Exchange
from bidder.config.experiments import Arm, Experiment
from bidder.config.file import Config, load_config
from bidder.config.privacy import Privacy, Vendor
from bidder.config.retrain import Retrain
from bidder.config.server import Server

__all__ = [
    "Arm",
    "Campaign",
    "Config",
    "Creative",
    "CreativeAtExchange",
    "Exchange",
    "Experiment",
    "Privacy",
    "Retrain",
    "Server",
    "Targeting",
    "Vendor",
    "load_config",
]
