"""The location benchmark's trials are what they claim to be, and its judge tells good answers from bad."""

import numpy as np
import pytest
import yaml

from analytics.fault_types import FaultType
from bayward.v1.fault_pb2 import Fault
from gateway.config.reader import read_grid
from gateway.wire.messages import FAULT_TYPES
from tests.support.random_conditions import CONDITIONS, judge, trial


@pytest.mark.parametrize("condition", CONDITIONS)
def test_a_trial_repeats_and_its_grid_file_is_accepted(condition, tmp_path):
    drawn, again = trial(condition, 1), trial(condition, 1)
    assert drawn.faults or drawn.outside
    for one, other in zip(drawn.recordings, again.recordings, strict=True):
        assert one.waveform.has_currents
        assert np.array_equal(one.waveform.samples, other.waveform.samples, equal_nan=True)
    keys = drawn.grid.model_dump(mode="json", by_alias=True, exclude_unset=True)
    (tmp_path / "grid.yaml").write_text(yaml.safe_dump(keys))
    assert read_grid(tmp_path / "grid.yaml").network() == drawn.grid.network() != drawn.real.network()


def answer(truth, off_km=0.0, late_s=0.0, **keys):
    fault = truth.fault
    right = {"line": fault.line, "fault_type": FAULT_TYPES[fault.fault_type], "distance_km": fault.distance_km + off_km}
    message = Fault(**right | {"uncertainty_km": 1} | keys)
    message.time.FromNanoseconds(truth.time_ns + round(late_s * 1e9))
    return message


def test_the_judge():
    drawn = trial("tee", 1)
    (truth,) = drawn.faults
    zone_km = sum(line.length_km for line in drawn.grid.lines)
    other_leg = next(line.name for line in drawn.grid.lines if line.name != truth.fault.line)
    other_type = next(kind for kind in FaultType if kind not in truth.types)

    def counts(*answers):
        return tuple(map(len, judge(drawn, answers)))

    assert judge(drawn, [answer(truth, 1.5)]) == ([pytest.approx((150 / zone_km, 100 / zone_km))], [], [])
    assert counts(answer(truth, 2.1)) == (1, 1, 0)
    assert counts(answer(truth, fault_type=FAULT_TYPES[other_type])) == (1, 1, 0)
    assert counts(answer(truth), answer(truth)) == (1, 1, 0)
    assert counts(answer(truth, line=other_leg)) == counts(answer(truth, late_s=0.1)) == (0, 1, 1)
    assert counts() == counts(answer(truth, line="")) == counts(answer(truth, distance_km=None)) == (0, 0, 1)


def test_a_fault_beyond_the_line_need_not_be_found_but_must_not_be_put_on_it():
    drawn = trial("beyond-the-line", 1)
    (truth,) = drawn.outside
    assert judge(drawn, []) == judge(drawn, [answer(truth)]) == ([], [], [])
    assert judge(drawn, [answer(truth, line="L1")]).misleading == ["a fault on the wrong line: L1"]
