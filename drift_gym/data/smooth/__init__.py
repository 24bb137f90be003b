"""The smooth fit. On the logit for successes, and otherwise as it is, a period's mean is

    shared level + lasting difference + own drift + a swing of that period + sampling noise.

`variances` finds how large each part is, and `posterior` what they probably were.
"""
