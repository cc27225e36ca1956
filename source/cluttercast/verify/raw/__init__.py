"""The meters for raw fast-time samples.

A raw sample sums the echoes of many cells, so it has neither the cells' law nor their texture. What stays
exact is of second order: mean powers, and correlations along fast and slow time.
"""
