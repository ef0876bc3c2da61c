"""What the method is told about a fit: its Hessian, its lengths and its test of success."""
