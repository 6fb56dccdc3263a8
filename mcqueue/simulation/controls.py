"""The control variates that engines sum, and the models in which they are known to have mean zero."""

from mcqueue.model.features import SCHEDULES, TEXTBOOK, TEXTBOOK_DISCIPLINES, Handler

# For an input x and a state V that does not depend on it, the sum of V * (x - E x) has mean zero.
CONTROLS = ("plain", "square", "own_work", "next_work", "total_work")

CONTROL_VARIATES = Handler("the method of control variates", TEXTBOOK, TEXTBOOK_DISCIPLINES, SCHEDULES, "patience")
