"""Each meter is shown pieces of samples by `add`, keeps sums of a bounded size, and ends with `checks`.

A new meter of one channel goes into `per_channel`, and one that looks across channels into `panel`.
"""
