"""Reads files, data frames and volatility surfaces into `Quotes`."""
