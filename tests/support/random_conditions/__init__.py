"""The named conditions of the location benchmark. Unless one says otherwise, the line is L1 from North to South.

drawn = trial("tee", seed=3)
located, misleading, missed = judge(drawn, faults_from(drawn.reports(), drawn.grid))
"""

from zlib import crc32

import numpy as np

from tests.support.random_conditions import faults, lines, records
from tests.support.random_trials import Draft, judge

__all__ = ["CONDITIONS", "judge", "trial"]

CONDITIONS = lines.condition | faults.condition | records.condition


def trial(condition, seed):
    draft = Draft(np.random.default_rng([crc32(condition.encode()), seed]))
    CONDITIONS[condition](draft)
    return draft.trial()
