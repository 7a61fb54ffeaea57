"""The bidder's logs as the tables that training and the analyses read."""

from bidder.export.auctions import export_auctions
from bidder.export.campaigns import export_campaigns
from bidder.export.geos import export_geos
from bidder.export.source import Exported
from bidder.export.spend import export_spend

__all__ = ["Exported", "export_auctions", "export_campaigns", "export_geos", "export_spend"]
