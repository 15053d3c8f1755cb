"""The package's exception, the checks of plain numbers that raise it, and its price warning."""

import math
import numbers
import sys
import warnings


class AdditiveError(ValueError, RuntimeError):
    """Bad input, or a result that cannot be had to the promised accuracy.

    It is a ``RuntimeError`` as QuantLib scripts expect, and a ``ValueError`` as SciPy users do.
    """


def warn(message: str) -> None:
    """Warn about a price, at the line of the user's code that asked for it.

    Python shows a warning once for each line, but a loop over a book prices many instruments on
    one line. So no record is kept of earlier warnings. Filters still apply.
    """
    frame, inner = sys._getframe(), (__package__, "functools", "contextlib")
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in inner:
        frame = frame.f_back
    module = frame.f_globals.get("__name__", "<string>")
    warnings.warn_explicit(message, UserWarning, frame.f_code.co_filename, frame.f_lineno, module)


def real(
    name: str,
    value: object,
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    below: float = math.inf,
    most: float = math.inf,
) -> float:
    """Return ``value`` as a finite float within the bounds, or say which bound it breaks."""
    if isinstance(value, bool) or not isinstance(value, (float, numbers.Real)):
        raise TypeError(f"{name}={value!r} is not a number; pass a float")
    number = float(value)
    if not math.isfinite(number):
        raise AdditiveError(f"{name}={number} is not finite; pass a finite number")
    if number <= above:
        need = "positive" if above == 0 else f"above {above:g}"
    elif number < least:
        need = f"at least {least:g}"
    elif number >= below:
        need = f"below {below:g}"
    elif number > most:
        need = f"at most {most:g}"
    else:
        return number
    raise AdditiveError(f"{name}={number:g} is out of range: it must be {need}")


def whole(name: str, value: object, least: float = 1) -> int:
    """Return ``value`` as an int. NumPy integers and whole floats such as 1e6 qualify."""
    number = real(name, value, least=least)
    if not number.is_integer():
        raise AdditiveError(f"{name}={number} is not a whole number; round it")
    return int(value) if isinstance(value, numbers.Integral) else int(number)
