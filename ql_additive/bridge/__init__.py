"""Makes stock instruments accept Python engines: the only code that alters QuantLib."""

from .patches import install

install()
