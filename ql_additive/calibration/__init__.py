"""Fits a model to `Quotes`, saves it, and gives its volatility surface."""
