"""Draws docs/images/fit.svg: both ends' voltages of a short fault, carried to the fault and to a wrong place.

Run it from the checkout as `python -m docs.figures.fit`.
"""

from pathlib import Path

import numpy as np

from analytics.detection.settings import Sensitivity
from analytics.disturbance import analyse
from analytics.estimate import ErrorBudget
from analytics.excerpt import excerpts_of
from analytics.fault_types import FaultType
from analytics.fit import TerminalRecord, ZoneRecords, unknowns
from analytics.fit.propagation import carry_to_fault
from analytics.fit.search import search
from analytics.network import Line, Network, Section
from analytics.simulation import Fault, Instruments, Scenario, Switching, simulate
from gateway.reports.svg import ACCENT_COLOUR, FAULT_COLOUR, Drawing, Scale

NETWORK = Network(50, 400, (Line("L1", "North", "South", (Section(150, 0.028 + 0.305j, 0.21 + 0.98j, 11.7, 7.6),)),))
ENDS, FAULT_KM, WRONG_KM = ("North", "South"), 52, 82


def best_trial():
    opening = tuple(Switching("L1", end, 0.216) for end in ENDS)
    run = simulate(NETWORK, Scenario((Fault(FaultType.AG, "L1", FAULT_KM, 8, 0.2),), 0.32, switchings=opening))
    sensitivity, records = Sensitivity(50, NETWORK.phase_voltage_v), []
    for end in ENDS:
        waveform = run.waveform("L1", end, 4000, Instruments(noise_a=1, noise_v=150, cvt_quality=0.3))
        disturbance = analyse(waveform, sensitivity, 0)
        records.append(TerminalRecord(end, excerpts_of(waveform, disturbance)[0], disturbance.onset_ns, 50))
    return search(ZoneRecords(NETWORK.zone_of("L1"), records, 50, NETWORK.phase_voltage_v, ErrorBudget(), 70))[0]


def carried_kv(trial, km, cycles):
    """The change in phase A's voltage at a place, as each end gives it."""
    equations, values = trial.solution.equations, trial.solution.values.copy()
    window, values[unknowns.DISTANCE] = equations.evidence.window, km
    spectra = equations.evidence.measured.spectra
    rows = carry_to_fault(equations.route, values, window.frequencies, spectra, np.zeros(3), False)
    turning = np.exp(2 * np.pi * np.outer(cycles, window.frequencies[:, 0])) * window.to_time[0]
    return [(turning @ (rows[:, -3] + side * rows[:, 0] / 2)).real / 1e3 for side in (1, -1)]


def main():
    trial = best_trial()
    found_km, cycles = trial.solution.distance_km, np.linspace(0, 0.9, 90)
    drawing = Drawing("Both ends' voltages agree only at the fault", 760, 300)
    drawing.add("rect", width=760, height=300, fill="white")
    places = ((WRONG_KM, f"Carried to {WRONG_KM} km"), (found_km, f"Carried to the fitted {found_km:.2f} km"))
    for left, (km, title) in zip((60, 430), places, strict=True):
        x, y = Scale(0, 0.9, left, left + 300), Scale(-350, 350, 245, 40)
        drawing.text(left, 24, title, font_weight="bold")
        for kv in (-300, 0, 300):
            drawing.line((x(0), y(kv)), (x(0.9), y(kv)), stroke="#ccc")
            drawing.text(left - 6, y(kv) + 4, f"{kv} kV", "end")
        for tick in (0, 0.3, 0.6, 0.9):
            drawing.text(x(tick), 262, f"{tick:g}", "middle")
        drawing.text(x(0.45), 282, "Cycles after inception", "middle")
        styles = zip(ENDS, carried_kv(trial, km, cycles), (ACCENT_COLOUR, FAULT_COLOUR), ("none", "6 4"), strict=True)
        for row, (end, kv, colour, dashes) in enumerate(styles):
            points = zip(map(x, cycles), map(y, kv), strict=True)
            drawing.line(*points, stroke=colour, stroke_width=2, stroke_dasharray=dashes)
            drawing.text(x(0.47), 205 + 16 * row, f"From {end}", "middle", fill=colour)
    alone = str(drawing.markup()).replace("<svg", '<svg xmlns="http://www.w3.org/2000/svg" font-family="sans-serif"', 1)
    (Path(__file__).parents[1] / "images/fit.svg").write_text(f"{alone}\n")


if __name__ == "__main__":
    main()
