"""How often the paper's adjusted G-test flags harmless Poisson traffic. Its theorem promises under delta."""

import numpy as np

from sketches import AdjustedGTest

DELTA = 0.01
EDGES = 100
TICKS = 300
WARM_TICKS = 50


def poisson_traffic(rate, edges=EDGES, ticks=TICKS):
    """Edge numbers and ticks: every edge has the same steady rate, and each tick is shuffled."""
    random = np.random.default_rng(0)
    sizes = random.poisson(rate * edges, ticks)
    return random.integers(edges, size=sizes.sum()), np.repeat(np.arange(1, ticks + 1), sizes)


def false_positive_rates(rate, epsilon, zeta):
    """The share flagged of all records, and of each edge's last record in a tick."""
    edge, tick = poisson_traffic(rate)
    test = AdjustedGTest(epsilon, DELTA, zeta)
    flagged = (test.statistic(edge, edge, tick) > test.cutoff)[tick > WARM_TICKS]
    visit = (tick * EDGES + edge)[tick > WARM_TICKS]
    last_from_the_end = np.unique(visit[::-1], return_index=True)[1]
    return flagged.mean(), flagged[::-1][last_from_the_end].mean()


def main():
    rates = (0.1, 1, 10, 100)
    print("| epsilon | zeta |", " | ".join(f"{rate} a tick" for rate in rates), "|")
    print("|---" * (2 + len(rates)) + "|")
    for epsilon, zeta in ((0.0001, 0), (0.0001, 0.7), (0.001, 0), (0.01, 0)):
        shares = ("{:.1%} ({:.1%})".format(*false_positive_rates(rate, epsilon, zeta)) for rate in rates)
        print(f"| {epsilon} | {zeta} |", " | ".join(shares), "|")


if __name__ == "__main__":
    main()
