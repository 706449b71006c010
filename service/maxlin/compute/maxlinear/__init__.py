"""The paper's generalized max-linear model: weights, the evaluation, its extrema and its MSE."""
