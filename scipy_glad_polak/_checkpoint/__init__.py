"""The option `checkpoint`: record each call of the functions, and replay it in a later solve."""
