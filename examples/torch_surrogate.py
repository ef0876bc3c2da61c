"""Find the best setting of a process whose yield a neural network has learned.

It needs the extra `torch`. The network is trained in float32, as usual, and copied to float64 for
the solver.
"""

import copy

import torch
from scipy.optimize import minimize

from scipy_glad_polak import glad_polak

# Measured yields, which peak at the settings (0.8, 0.8).
torch.manual_seed(0)
settings = torch.rand(200, 2)
yields = 1 - ((settings - 0.8) ** 2).sum(dim=1, keepdim=True)

network = torch.nn.Sequential(torch.nn.Linear(2, 16), torch.nn.Tanh(), torch.nn.Linear(16, 1))
trainer = torch.optim.LBFGS(network.parameters(), max_iter=200, line_search_fn="strong_wolfe")


def training_loss():
    trainer.zero_grad()
    loss = torch.nn.functional.mse_loss(network(settings), yields)
    loss.backward()
    return loss


trainer.step(training_loss)

surrogate = copy.deepcopy(network).double().eval()
result = minimize(
    lambda x: -surrogate(x),
    [0.1, 0.3],
    method=glad_polak,
    bounds=[(0, 1)] * 2,
    constraints={"type": "ineq", "fun": lambda x: 0.5 - x @ x},  # a limit on the power
    options={"autodiff": "torch"},
)
print(f"{result.message}\nsettings {result.x.round(2)}, predicted yield {-result.fun:.2f}")
