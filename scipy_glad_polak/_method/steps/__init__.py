"""The steps: fast ones by SQP, and the paper's Algorithm Model behind them."""
