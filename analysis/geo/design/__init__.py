"""Trimmed Match Design. Equation and section numbers are those of Chen, Longfils and Remy's paper."""
