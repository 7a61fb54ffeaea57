"""Fitting a model family in PyTorch, and exporting it to ONNX."""
