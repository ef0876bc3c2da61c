"""`least_squares` and `curve_fit`: a front end that shows the method the residuals' structure."""
