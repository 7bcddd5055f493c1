"""How often the relay check accuses a healthy relay, and how often it names an injected misoperation."""

import argparse
from collections import Counter

from bayward.v1.relay_pb2 import VERDICT_CORRECT, VERDICT_NOT_ASSESSABLE
from tests.support.random_relays import draw
from tests.support.relay import special_lines
from tests.support.relay.checking import check_bay, codes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=100_000)
    parser.add_argument("--special-lines", action="store_true", help="with series capacitors and parallel circuits")
    arguments = parser.parse_args()
    tally = Counter()
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.faults):
        trial = special_lines.draw(seed) if arguments.special_lines else draw(seed)
        run = trial.run()
        for bay, code in trial.expected.items():
            check = check_bay(trial.grid, bay, run.waveforms[bay], run.traces[bay].values(), run.truth[0].inception_ns)
            unassessed = check.verdict == VERDICT_NOT_ASSESSABLE
            right = code in codes(check) if code else check.verdict == VERDICT_CORRECT
            tally.update({"checks": 1, "not assessable": unassessed})
            if code:
                tally.update({"injected": 1, "named": right, "named alone": codes(check) == [code]})
            else:
                tally.update({"healthy": 1, "accused": not (right or unassessed)})
            if not right:
                print(f"seed {seed}, bay {bay}: wanted {code}, found {codes(check)}. {check.summary}", flush=True)
    shares = {"accused": "healthy", "not assessable": "checks", "named": "injected", "named alone": "injected"}
    for part, whole in shares.items():
        print(f"{part}: {tally[part]} of {tally[whole]} {whole}, {100 * tally[part] / max(tally[whole], 1):.2f} %")


if __name__ == "__main__":
    main()
