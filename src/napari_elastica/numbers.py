"""Format numbers for messages."""

import math

# Outside this range, a number without an exponent has too many zeros to count.
_SMALLEST, _LARGEST = 1e-5, 1e9


def plain(number: float, digits: int = 3) -> str:
    """Round to a number of significant digits, and avoid an exponent where that is readable.

    Examples
    --------
    >>> plain(2193.7), plain(0.012345), plain(12.0), plain(3e-12)
    ('2190', '0.0123', '12', '3e-12')
    """
    if not _SMALLEST <= abs(number) < _LARGEST:
        return f"{number:.{digits}g}"
    decimals = digits - 1 - math.floor(math.log10(abs(number)))
    text = f"{round(number, decimals):.{max(decimals, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
