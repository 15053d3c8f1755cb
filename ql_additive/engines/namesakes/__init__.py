"""Engines under QuantLib's own names, so that a script moves by writing ``qla.`` for ``ql.``."""
