"""Tracker's compiled parts: a bank of Kalman filters, and the judge that picks their leader.

Arrays keep the filters on their last axis, so loops over the bank vectorise. Variances are in
units of the noise variance, which makes the bank free of the rewards' scale.
"""
