"""Refitting a model's price level to the latest auctions, without PyTorch."""
