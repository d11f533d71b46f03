"""The compiled fit, one module a step: blocks, window, support, weights, solve."""
