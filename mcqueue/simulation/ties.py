"""When two times count as equal. All engines must agree on it."""

JUST_AFTER = 1 + 2.0**-49  # times that differ by rounding alone are equal: 0.1 + 0.2 is not after 0.3
SLACK = 1 + 1e-9  # and a wait that misses a threshold by rounding is within it
INSTANT = JUST_AFTER * JUST_AFTER  # events within this factor of each other happen at once
