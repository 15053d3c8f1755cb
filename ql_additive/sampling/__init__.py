"""Quantile tables, random streams and compiled kernels."""
