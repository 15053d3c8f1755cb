"""Turns the text of a file, or the cells of a data frame, into the rows of a chain."""
