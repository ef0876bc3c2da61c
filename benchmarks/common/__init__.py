"""What the benchmarks share: the judge, the tables, the command line and the solvers."""
