"""The residuals at a point, with their Jacobian and its errors."""
