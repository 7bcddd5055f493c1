"""Settings in the grid file, the monitor's pickup, and the reach against a located distance."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from analytics.detection.settings import Sensitivity
from analytics.monitor import Monitor
from analytics.relay.reach_check import check_reach
from gateway.config.relay import RelayConfig
from tests.support.detection.live import write
from tests.support.grids import steady, two_lines

LINE = two_lines().network().line("L1")


def settings(first=80, second=125, **zone):
    zones = [{"reach_percent": first}, {"reach_percent": second, "delay_ms": 300} | zone]
    return RelayConfig.model_validate({"zones": zones, "ohms": "primary"}).resolve(LINE)


def test_secondary_ohms_become_primary():
    zone = {"shape": "quadrilateral", "reach_ohm": 10, "ground_reach_percent": 70, "resistance_ohm": 5}
    relay = RelayConfig(zones=[zone], ohms="secondary", current_ratio=2000, voltage_ratio=4000)
    resolved = relay.resolve(LINE).zones[0]
    assert resolved.reach_ohm == pytest.approx(20 * LINE.z1_ohm / abs(LINE.z1_ohm))
    assert (resolved.ground_reach_ohm, resolved.ground_resistance_ohm) == (pytest.approx(0.7 * LINE.z1_ohm), 10)


@pytest.mark.parametrize(
    ("relay", "words"),
    [
        ({"zones": [{}]}, "either"),
        ({"zones": [{"reach_ohm": 5}]}, "ohms: primary"),
        ({"zones": [{"reach_ohm": 5}], "ohms": "secondary"}, "current_ratio"),
        ({"zones": [{"reach_percent": 80, "shape": "quadrilateral"}]}, "resistance_ohm"),
        ({"zones": [{"reach_percent": 80, "blocks": True}]}, "reverse"),
        ({"zones": [{"reach_percent": 80}], "scheme": "blocking"}, "scheme_zone"),
        ({"breaker_ms": 200}, "longer"),
    ],
)
def test_doubtful_settings_are_refused(relay, words):
    with pytest.raises(ValidationError, match=words):
        RelayConfig.model_validate(relay)


@pytest.mark.parametrize("zone", [{}, {"shape": "quadrilateral", "resistance_ohm": 30}])
def test_a_creeping_impedance_triggers_once_as_it_enters_the_zone(zone):
    waveform = steady(4000, 50, 4, 230_940 / (1.25 * LINE.z1_ohm))
    waveform.samples[:3] *= np.linspace(0.96, 1.04, len(waveform))  # at the reach after 2 s
    found = {}
    for watched in (False, True):
        monitor = Monitor([Sensitivity(50, 230_940)])
        if watched:
            monitor.set_reach(0, settings(**zone), LINE)
        monitor.start(0, 4000, 0)
        found[watched] = []
        for first in range(0, len(waveform), 2000):
            write(monitor.rings, first, waveform.samples[:, first : first + 2000])
            found[watched] += [monitor.last_trigger(0) / 4000 for _ in monitor.advance()]
    assert found == {False: [], True: [pytest.approx(2, abs=0.05)]}


@pytest.mark.parametrize(
    ("relay", "zone", "km", "resistance_ohm", "code"),
    [
        (settings(), 1, 60, 1, None),
        (settings(), 1, 126, 0, None),
        (settings(), 1, 143, 0, "overreach"),
        (settings(), 2, 143, 0, None),
        (settings(), 2, 60, 1, "underreach"),
        (settings(), 2, 60, 30, None),
        (settings(), 2, 60, None, None),
        (settings(), 0, 60, 0, None),
        (settings(), None, 140, 0, "underreach"),
        (settings(110), 1, 146, 0, "wrong_setting"),
        (settings(20), 2, 50, 0, "wrong_setting"),
        (settings(40, 62), None, 120, 0, "wrong_setting"),
        (replace(settings(), zones=()), None, 60, 0, None),
    ],
)
def test_reach_against_the_located_distance(relay, zone, km, resistance_ohm, code):
    finding = check_reach(relay, LINE, zone, km, 1.0, resistance_ohm, ground_loop=True, lasted_s=0.5)
    assert (finding and finding.code) == code
