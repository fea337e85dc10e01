"""Runs the comparators on random problems, and exits with 1 if any answer is wrong.

python benchmarks/comparators.py
python benchmarks/comparators.py --extensions
"""

import argparse
import sys
from collections import Counter, defaultdict

from joblib import Parallel, delayed
from random_problems import draw, draw_extended
from random_problems.extensions import FEATURES
from random_problems.verdicts import Verdict, verdicts

COMPARATORS = ("clairvoyant", "best_fixed", "best_linear", "best_affine")
OUTCOMES = ("right", "wrong", "refused", "unjudged", "unsettled")


def tried(seed: int, options: argparse.Namespace) -> tuple[str, list[Verdict]]:
    if options.extensions is None:
        case = draw(seed, options.horizon)
    else:
        case = draw_extended(seed, options.horizon, options.extensions)
    return case.name, verdicts(case, options.only)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=520)
    parser.add_argument("--first", type=int, default=200, help="tuning used others")
    parser.add_argument("--horizon", type=int, help="by default each problem draws its own")
    parser.add_argument(
        "--extensions",
        "--wider",
        nargs="*",
        choices=list(FEATURES),
        help="add these features; by default, some at random",
    )
    parser.add_argument("--only", nargs="+", default=(), choices=COMPARATORS)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.problems)
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    jobs = (delayed(tried)(seed, options) for seed in seeds)
    for name, found in Parallel(options.jobs, return_as="generator")(jobs):
        for comparator, outcome, reason in found:
            counts[comparator][outcome] += 1
            if outcome != "right":
                print(f"{name}: {comparator} {outcome}: {reason}", flush=True)
    print(f"{len(seeds)} problems".ljust(14), *(f"{outcome:>9}" for outcome in OUTCOMES))
    for comparator, count in counts.items():
        print(comparator.ljust(14), *(f"{count[outcome]:9}" for outcome in OUTCOMES))
    return int(any(count["wrong"] for count in counts.values()))


if __name__ == "__main__":
    sys.exit(main())
