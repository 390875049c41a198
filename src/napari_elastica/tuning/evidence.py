"""Turn a measurement into an amount, without a jump."""

# Keeps a ratio of powers finite, and is far below the rounding of any image in [0, 1].
TINY = 1e-20


def within(value: float, limit: float) -> float:
    """How far a value keeps to a limit: 1 up to the limit, falling evenly to 0 at twice that."""
    return min(max(2 - float(value) / (float(limit) + TINY), 0.0), 1.0)


def beyond(value: float, limit: float) -> float:
    """How far a value has passed a limit: 0 up to the limit, rising evenly to 1 at twice that."""
    return 1 - within(value, limit)
