"""Deterministic prices by FFT convolution, which needs only each step's characteristic function."""
