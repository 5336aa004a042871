"""How likely a count is by luck alone. The service asks too, and does not load SciPy."""

import math


def binomial_tail(count: int, trials: int, chance: float) -> float:
    """Of `count` or more successes."""
    if count > trials:
        return 0
    if count <= 0 or chance in (0, 1):
        return 1 if count <= 0 else chance
    hit, miss, whole = math.log(chance), math.log1p(-chance), math.lgamma(trials + 1)
    return math.fsum(
        math.exp(
            whole - math.lgamma(k + 1) - math.lgamma(trials - k + 1) + k * hit + (trials - k) * miss
        )
        for k in range(count, trials + 1)
    )


def poisson_tail(count: int, mean: float) -> float:
    """Of `count` or more, to about 1e-9."""
    if not mean:
        return float(count <= 0)
    spread = 10 * math.sqrt(mean) + 20  # beyond it the terms add nothing
    likely = range(max(count, int(mean - spread), 0), int(mean + spread))
    return math.fsum(math.exp(k * math.log(mean) - mean - math.lgamma(k + 1)) for k in likely)
