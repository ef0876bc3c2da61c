"""Profile intervals: how far a quantity can move within an allowance on the cost."""
