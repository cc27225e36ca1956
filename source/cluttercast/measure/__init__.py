"""Statistics of samples, and the reports that show them, for any program that looks at samples.

Nothing here knows what the samples should be: fitting is for `estimate`, and judging for `verify`.
"""
