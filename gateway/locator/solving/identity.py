"""Keeping a fault's id while the evidence for it changes."""

from collections import defaultdict
from collections.abc import Sequence

from bayward.v1.fault_pb2 import Fault

# Inceptions further apart than this are more likely two faults in one report than one fault timed anew.
SAME_INCEPTION_NS = 20_000_000


def match_faults(solved: Sequence[Fault], stored: Sequence[Fault]) -> dict[int, Fault]:
    """The stored fault that each solved one continues, by index in `solved`. They must share a report."""
    citing: dict[str, list[int]] = defaultdict(list)
    for old_index, old in enumerate(stored):
        for report_id in old.report_ids:
            citing[report_id].append(old_index)
    pairs = []
    for new_index, new in enumerate(solved):
        for old_index in {index for report_id in new.report_ids for index in citing[report_id]}:
            old = stored[old_index]
            apart_ns = abs(new.time.ToNanoseconds() - old.time.ToNanoseconds())
            shared = len(set(new.report_ids) & set(old.report_ids))
            rank = (apart_ns > SAME_INCEPTION_NS, new.line != old.line, -shared, apart_ns, old.fault_id)
            pairs.append((rank, new_index, old_index))
    matches: dict[int, Fault] = {}
    taken = set()
    for _, new_index, old_index in sorted(pairs):
        if new_index not in matches and old_index not in taken:
            matches[new_index] = stored[old_index]
            taken.add(old_index)
    return matches
