"""A team's experiments of every kind, on one page."""

from analysis.readout.write import write_readout

__all__ = ["write_readout"]
