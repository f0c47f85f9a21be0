"""Charts run point by point on simulated data, as a check on the chains and the quadrature."""

import numpy as np


def run_lengths(step, state, rng, shape=()):
    """Run all rows of `state` until each signals; ``step(state, noise, t)`` gives both anew."""
    lengths, running, t = np.zeros(len(state)), np.arange(len(state)), 0
    while len(running):
        t += 1
        state, signal = step(state, rng.standard_normal((len(running), *shape)), t)
        lengths[running[signal]] = t
        state, running = state[~signal], running[~signal]
    return lengths


def ewma(shift, smoothing, k, varying, runs=20_000):
    lower, upper = np.broadcast_to(k, 2)

    def step(z, noise, t):
        z = (1 - smoothing) * z + smoothing * (noise + shift)
        sd = np.sqrt(smoothing / (2 - smoothing) * (1 - varying * (1 - smoothing) ** (2 * t)))
        return z, (z < -lower * sd) | (z > upper * sd)

    return run_lengths(step, np.zeros(runs), np.random.default_rng(1))


def cusum(shift, reference, interval, head_start, runs=20_000):
    def step(sums, noise, t):
        sums = np.maximum(sums + np.outer(noise + shift, [1, -1]) - reference, 0)
        return sums, (sums > interval).any(axis=1)

    return run_lengths(step, np.full((runs, 2), float(head_start)), np.random.default_rng(2))


def mewma(shift, variables, smoothing, limit, varying, runs=20_000):
    def step(z, noise, t):
        z = (1 - smoothing) * z + smoothing * (noise + shift / np.sqrt(variables))
        variance = smoothing / (2 - smoothing) * (1 - varying * (1 - smoothing) ** (2 * t))
        return z, (z**2).sum(axis=1) > limit * variance

    return run_lengths(step, np.zeros((runs, variables)), np.random.default_rng(3), (variables,))


def assert_agrees(scheme, shift, lengths):
    """The mean, the deviation and the whole distribution are within sampling error."""
    error = lengths.std() / np.sqrt(len(lengths))
    assert abs(scheme.arl(shift) - lengths.mean()) < 4 * error
    squares = (lengths - lengths.mean()) ** 2
    assert abs(scheme.std(shift) ** 2 - squares.mean()) < 4 * squares.std() / np.sqrt(len(lengths))
    points = np.unique(lengths)
    survived = 1 - np.searchsorted(np.sort(lengths), points, side="right") / len(lengths)
    # Kolmogorov's bound at a level of 0.001.
    assert np.abs(scheme.oc(shift, points=points) - survived).max() < 1.95 / np.sqrt(len(lengths))
