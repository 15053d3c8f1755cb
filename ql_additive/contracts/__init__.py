"""What is priced, as plain data that every method reads: payoffs, products and the market."""
