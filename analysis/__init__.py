"""Experiment tables to conclusions."""
