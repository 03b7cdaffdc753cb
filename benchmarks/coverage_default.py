"""How often the default's 90% intervals hold a simulated true rate, at uniform points of the window.

python -m benchmarks coverage_default [REPEATS]. Only `faults` played any part in designing the intervals.
"""

from truths import AREA, TRUTHS, YEARS, coverage

from ._measure import mean_and_error, row


def main(repeats=20):
    row("kind", "truth", "500 events", "30,000 events")
    for kind, truths in TRUTHS.items():
        for truth in truths:
            window = YEARS if kind == "seasonal" else AREA
            runs = [
                [coverage(truth, window, size, seed) for seed in range(count)]
                for size, count in ((500, int(repeats)), (30_000, int(repeats) // 4))
            ]
            row(kind, truth.__name__, *map(mean_and_error, runs))
