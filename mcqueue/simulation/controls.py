"""The control variates that engines sum."""

# For an input x and a state V that does not depend on it, the sum of V * (x - E x) has mean zero.
CONTROLS = ("plain", "square", "own_work", "next_work", "total_work")
