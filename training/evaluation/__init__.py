"""Scoring fitted models on auction logs. None of it needs PyTorch."""
