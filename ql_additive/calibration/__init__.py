"""Quotes in, a process out."""
