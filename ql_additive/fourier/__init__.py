"""Lewis's formulas: distribution functions, densities and option prices."""
