"""A bundle method, for points at which the derivatives jump."""
