"""Contract terms and a market in, results out."""
