"""From a target to a fitted q: the start, the loop and the budget."""
