"""Laws: characteristic function, strip and validity."""
