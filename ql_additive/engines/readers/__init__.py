"""One reader per product, shared by every method: terms in, a checked contract and market out."""
