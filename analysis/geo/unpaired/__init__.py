"""Geo tests without pairs: a few treated markets against a counterfactual built from the others."""
