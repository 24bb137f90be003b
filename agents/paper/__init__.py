"""The two algorithms of this paper:

    Wang Chi Cheung, David Simchi-Levi and Ruihao Zhu. "Hedging the Drift: Learning to Optimize
    Under Nonstationarity." Management Science 68(3):1696–1713, 2022. arXiv:1903.01461.

Read `swucb.py` for Algorithm 1, and `bob.py` for Algorithm 2. Their comments name the paper's
lines, equations and theorems. docs/algorithms.md lists where we depart from it, and why.

`blocks.py` runs Algorithm 2's loop, and `settings.py` checks arguments. `practical_swucb.py` and
`practical_bob.py` are our own variants. examples/ has both algorithms in plain NumPy, to copy.
"""
