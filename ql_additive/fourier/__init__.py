"""Lewis formulas: distribution functions, option prices and error bounds."""
