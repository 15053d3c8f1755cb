"""Payoffs on times and forwards, controls, running statistics and batches."""
