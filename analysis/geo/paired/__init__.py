"""Trimmed Match (Chen and Au): the analysis of a test whose geos were paired."""
