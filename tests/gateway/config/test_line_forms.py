"""The forms in which a line may be typed, and the mistakes that each invites."""

import contextlib
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analytics.network import Rotation
from gateway.config.digest import grid_digest
from gateway.config.grid import Grid
from gateway.config.reader import read_grid
from gateway.config.settings import sensitivity_of
from gateway.runtime.errors import InputError
from tests.support.paths import ROOT

EXAMPLE = (ROOT / "configs/as-built.yaml").read_text()
Z1, Z0 = "z1_ohm_per_km: {r: 0.03, x: 0.4}", "z0_ohm_per_km: {r: 0.3, x: 1.3}"
PLAIN = f"length_km: 100, {Z1}, {Z0}"
R = "[[0.12, 0.09, 0.09], [0.09, 0.12, 0.09], [0.09, 0.09, 0.12]]"
X = "[[0.7, 0.32, 0.26], [0.32, 0.7, 0.32], [0.26, 0.32, 0.7]]"
Z_MATRIX = f"z_matrix_ohm_per_km: {{r: {R}, x: {X}}}"
C_MATRIX = "c_matrix_nf_per_km: [[8, -1.2, -0.6], [-1.2, 8, -1.2], [-0.6, -1.2, 8]]"
TYPES = f"line_types: [{{name: Tower, {Z_MATRIX}, {C_MATRIX}}}, {{name: Cable, {Z1}, k0: {{re_rl: 1, xe_xl: 0}}}}]"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("forms") / "grid.yaml"

    def read(text):
        path.write_text(text)
        return read_grid(path)

    return read


def one_line(keys, top=TYPES):
    return f"frequency_hz: 50\nvoltage_kv: 220\n{top}\nlines:\n- {{name: L, from: A, to: B, {keys}}}\n"


def the_error(read, text):
    with pytest.raises(InputError) as caught:
        read(text)
    assert "\n" not in str(caught.value)
    return str(caught.value).partition("grid.yaml:")[2]


@pytest.mark.parametrize(
    "keys",
    [
        "length_km: 100, z1_ohm: {r: 3, x: 40}, z0_ohm: {r: 30, x: 130}",
        "length_km: 100, z1_ohm_per_km: {magnitude: 0.401123, angle_degrees: 85.7108}, " + Z0,
        "length_km: 100, z1_ohm: {r: 3, x: 40}, k0: {magnitude: 0.780831, angle_degrees: -12.4101}",
        f"length_km: 100, {Z1}, k0: {{re_rl: 3, xe_xl: 0.75}}",
        "length_km: 100, z1_secondary_ohm: {r: 0.36, x: 4.8}, z0_secondary_ohm: {r: 3.6, x: 15.6}, "
        "current_ratio: 1200/5, voltage_ratio: '2000:1'",
        "length_miles: 62.137119, z1_ohm_per_mile: {r: 0.0482803, x: 0.643738}, "
        "z0_ohm_per_mile: {magnitude: 2.147133, angle_degrees: 77.0054}",
        "length_km: 100, " + Z_MATRIX,
        f"{PLAIN}, {Z_MATRIX}",
        "length_km: 100, type: Tower",
        f"length_km: 100, type: Cable, {Z0}",
        "sections: [{length_km: 30, type: Tower}, {length_km: 70, z1_ohm: {r: 2.1, x: 28}, z0_ohm: {r: 21, x: 91}}]",
    ],
)
def test_every_form_gives_the_same_line(read, keys):
    grid = read(one_line(keys))
    line = grid.network().line("L")
    assert (line.length_km, line.z1_ohm, line.z0_ohm) == pytest.approx((100, 3 + 40j, 30 + 130j), 1e-5)
    assert (grid.line("L").length_km, complex(grid.line("L").z1_ohm_per_km)) == pytest.approx((100, 0.03 + 0.4j), 1e-5)


def test_the_digest_is_blind_to_the_form_and_is_that_of_the_last_release(read):
    whole = read(one_line("length_km: 100, z1_ohm: {r: 3, x: 40}, z0_ohm: {r: 30, x: 130}"))
    assert grid_digest(whole) == grid_digest(read(one_line(PLAIN, "")))
    assert grid_digest(read_grid(ROOT / "configs/grid.yaml")) == "596217e39cd278af"


def test_a_section_takes_the_lines_matrix_only_where_it_still_holds(read):
    own = f"{{length_km: 1}}, {{length_km: 1, {Z0}}}, {{length_km: 1, c0_nf_per_km: 5}}"
    for typed in ("", ", {length_km: 1, type: Cable}"):
        line = read(one_line(f"type: Tower, wave_speed_km_per_s: 298000, sections: [{own}{typed}]")).network().line("L")
        has = [(bool(s.z_matrix_ohm_per_km), bool(s.c_matrix_nf_per_km), s.c0_nf_per_km) for s in line.sections[:3]]
        assert has == [(True, True, 6), (False, True, 6), (True, False, 5)]
        assert {section.wave_speed_km_per_s for section in line.sections[:3]} == {298000}
    cable = line.sections[3]
    assert (cable.z0_ohm_per_km, cable.c1_nf_per_km, cable.wave_speed_km_per_s) == (0.12 + 0.4j, None, None)


def test_the_example_reads_as_its_comments_say(read):
    grid = read(EXAMPLE)
    network = grid.network()
    assert network.rotation is Rotation.ACB
    assert [station for _, station in network.zone_of("L3 Mill").terminals] == ["South", "Mill", "Quarry"]
    assert abs(network.line("L2").z1_ohm) == pytest.approx(4.92 * 3000 / 400)
    assert network.line("L1").reactors[0].reactance_ohm == pytest.approx(345**2 / 50)
    assert grid.line("L1").towers[0].distance_km == pytest.approx(66.305, abs=0.001)
    assert sensitivity_of(grid, grid.bay("Mill-L3")[1]).phase_voltage_v == pytest.approx(79_674, abs=1)
    x = np.array(network.line("L1").sections[0].z_matrix_ohm_per_km).imag
    assert x[0, 1] == x[1, 2] > 1.1 * x[0, 2]
    assert Grid.model_validate(grid.model_dump(by_alias=True)) == grid
    assert grid_digest(read(grid.model_dump_json(by_alias=True, exclude_defaults=True))) == grid_digest(grid)


def test_a_transposed_tower_in_feet_has_the_same_sequence_values_and_no_matrix(read):
    text = re.sub(r"\b(x|height|sag)_m: (-?[\d.]+)", lambda m: f"{m[1]}_ft: {float(m[2]) / 0.3048}", EXAMPLE)
    text = re.sub(r"_mm: ([\d.]+)", lambda m: f"_in: {float(m[1]) / 25.4}", text)
    flat, turned = (
        read(each).network().line("L1").sections[0] for each in (EXAMPLE, text.replace("posed: false", "posed: true"))
    )
    assert (turned.z0_ohm_per_km, turned.c1_nf_per_km) == pytest.approx((flat.z0_ohm_per_km, flat.c1_nf_per_km))
    assert turned.z_matrix_ohm_per_km is turned.c_matrix_nf_per_km is None


@pytest.mark.parametrize(
    ("written", "meant"),
    [("acb", "ACB"), ("A-C-B", "ACB"), ("A C B", "ACB"), ("CBA", "ACB"), ("L1-L3-L2", "ACB"), ("b-c-a", "ABC")],
)
def test_rotation_as_people_write_it(read, written, meant):
    assert read(one_line(PLAIN, f"rotation: {written}")).rotation == meant


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (f"{PLAIN}, length_miles: 62", "length_miles: gives again what 'length_km' gives on line 5"),
        (f"{PLAIN}, z1_ohm: {{r: 3, x: 40}}", "z1_ohm: gives again what 'z1_ohm_per_km' gives"),
        (f"{PLAIN}, k0: {{re_rl: 3, xe_xl: 1}}", "k0: gives again what 'z0_ohm_per_km' gives"),
        (f"length_km: 100, {Z1}", "z0_ohm_per_km: is required, or else one of 'z0_ohm', 'z0_secondary_ohm', 'k0'"),
        (f"length_km: 100, {Z0}, z1_ohm: {{r: 0.03, x: 0.4}}", "z1_ohm: as z1_ohm_per_km.x, 0.004 is not plausible"),
        (f"length_miles: 5000, {Z1}, {Z0}", "length_miles: as length_km, 8046.72 is not plausible"),
        (f"length_km: 9, {Z0}, z1_ohm_per_mile: {{r: 0.1, x: one}}", "z1_ohm_per_mile.x: 'one' is not a number"),
        (f"length_km: 9, {Z0}, z1_ohm: {{r: 3, angle_degrees: 80}}", "r and x, or magnitude and angle_degrees"),
        (f"length_km: 9, {Z0}, z1_ohm: {{magnitude: 4, angle_degrees: 95}}", "z1_ohm.angle_degrees: must be less"),
        (f"length_km: 9, {Z1}, k0: {{magnitude: 0.7, angle_degrees: 75}}", "k0: gives a zero-sequence impedance of"),
        (f"length_km: 9, {Z0}, z1_secondary_ohm: {{r: 0, x: 1}}, current_ratio: 9", "voltage_ratio: is required with"),
        (f"{PLAIN}, current_ratio: 240", "all other ohms are primary"),
        ("length_km: 9, type: tower", "type: no line type is named 'tower'; did you mean 'Tower'?"),
        ("c1_nf_per_km: 9, sections: [{length_km: 1, type: Cable}]", "c1_nf_per_km: is not used"),
        (f"{Z0}, z1_ohm: {{r: 0, x: 1}}, sections: [{{length_km: 1}}, {{length_km: 1, {Z1}}}]", "of the whole line"),
        (f"{Z0}, sections: [{{length_km: 1}}, {{length_km: 1, {Z1}}}]", "sections[0].z1_ohm_per_km: is required"),
        (f"{PLAIN}, {Z_MATRIX}".replace("x: 0.4", "x: 0.45"), "z1_ohm_per_km: is more than 5 % off the matrix"),
        (f"{PLAIN}, {C_MATRIX}, c0_nf_per_km: 9", "which gives 6 a kilometre"),
        (f"{PLAIN}, {Z_MATRIX}".replace("[0.26, 0.32", "[0.28, 0.32"), "x[2][0]: must be symmetric, but AC is 0.26"),
        (f"length_km: 9, {Z_MATRIX}".replace(", [0.26, 0.32, 0.7]", ""), "x: must have 3 rows"),
        (f"length_km: 9, {Z_MATRIX}".replace("0.26, 0.32, 0.7", "0.26, 0.32"), "x[2]: must have 3 values"),
        (f"length_km: 9, {Z_MATRIX}".replace("0.7", "0.3"), "x: no line has this matrix"),
        (f"{PLAIN}, {C_MATRIX}".replace("-", ""), "must be in nodal form"),
        (f"{PLAIN}, {C_MATRIX}".replace("8", "2"), "[1]: this row adds up to phase B's capacitance to earth"),
        (f"{PLAIN}, shunt_reactors: {{station: C, mvar: 50}}", "station: the line runs from 'A' to 'B'"),
        (f"{PLAIN}, shunt_reactors: {{station: A, mvar: 50000}}", "mvar: 50000 is not plausible"),
    ],
)
def test_one_mistake_in_a_line_gives_one_message(read, keys, message):
    error = the_error(read, one_line(keys))
    assert error.startswith("5: lines[0].")
    assert message in error


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ACB", "A-C-C", "rotation: 'A-C-C' is not supported"),
        ("x: 0.77}", "x: 770}", "line_types[1].z1_ohm_per_mile: as z1_ohm_per_km.x, 478.455818 is not plausible"),
        ("diameter_mm: 30.4", "diameter_mm: 1.2", "conductor.diameter_mm: must be greater than or equal to 2"),
        ("gmr_mm: 12.3", "gmr_mm: 22.3", "conductor: a GMR of 22.3 mm is more than the radius"),
        (" bundle: 2,", "", "conductor: 'bundle_spacing_mm' and a 'bundle' of two or more go together"),
        ("geometry:\n      transposed: false", "geometry:", "geometry.transposed: is required"),
        ("c1_nf_per_mile: 14.6", "z1_ohm: {r: 1, x: 9}", "line_types[1].z1_ohm: unknown key"),
        ("[Creek Tap]", "[Creek Tap, Creek Tap]", "the junction name 'Creek Tap' is already used"),
        ("[Creek Tap]", "[Creek tap]", "no line ends at 'Creek tap'; did you mean 'Creek Tap'?"),
        ("[Creek Tap]", "[Creek Tap, Quarry]", "only 'L3 Quarry' ends at 'Quarry'"),
        ("to: Quarry", "to: Mill", "'L3 Quarry' makes a second path from 'Creek Tap' to 'Mill'"),
        ("voltage_kv: 138, length_miles: 11", "length_miles: 11", "'L3 Mill' is at 345 kV and 'L3 South' at 138 kV"),
        ("18.4,", "18.4, shunt_reactors: {station: Creek Tap, mvar: 9},", "a reactor stands at a station"),
        ("  - name: Mill\n", "  - name: Creek Tap\n  - name: Mill\n", "'Creek Tap' is a junction (line 5)"),
        ("name: South-L3,", "name: South-L3, voltage_kv: 138,", "state it on the line 'L3 South'"),
        ("TIE, adds: true", "TIE", "or sum two breakers' currents with 'adds: true'"),
        ("NORTH_TIE, adds: true}", "NORTH_BUS1, adds: true}", "this current of 'NORTH_BUS1' is already used"),
        ("TIE, adds: true", "TIE, adds: true, channels: {ia: 0}", "must map ia, ib and ic"),
        ("{sv_id: SOUTH_MU01}", "{sv_id: SOUTH_MU01, adds: true}", "no stream gives ia, ib, ic to add to"),
    ],
)
def test_one_mistake_in_the_example_gives_one_message_with_its_line(read, old, new, message):
    error = the_error(read, EXAMPLE.replace(old, new, 1))
    assert message in error
    assert int(error.partition(":")[0]) == EXAMPLE[: EXAMPLE.index(old)].count("\n") + 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("sag_m: 9", "sag_m: 29", "phase a hangs at 21 m and sags 29 m"), ("x_m: 8.2", "x_m: 0", "b and phase c touch")],
)
def test_wires_must_hang_clear(read, old, new, message):
    assert message in the_error(read, EXAMPLE.replace(old, new))


def test_a_zone_has_at_most_16_terminals_and_no_loop(read):
    def zone(pairs):
        lines = "".join(f"- {{name: L{n}, from: {a}, to: {b}, {PLAIN}}}\n" for n, (a, b) in enumerate(pairs))
        return f"frequency_hz: 50\nvoltage_kv: 220\njunctions: [J, K, M]\nlines:\n{lines}"

    tree = [("J", "K"), ("K", "M"), ("M", "End"), *(("J", f"S{n}") for n in range(15))]
    assert len(read(zone(tree)).network().zone_of("L0").terminals) == 16
    assert "have 17 terminals, and the limit is 16" in the_error(read, zone([*tree, ("K", "More")]))
    assert "must form a tree" in the_error(read, zone([*tree, ("M", "J")]))


VALUES = [match.span(1) for match in re.finditer(r"\w: ([^\s{\[][^,}\n#]*)", EXAMPLE)]


@given(
    st.lists(st.tuples(st.sampled_from(VALUES), st.sampled_from(["", "0", "-1", "1e308", "1e-320", "x", "[]", "{}"])))
)
def test_any_damage_gives_a_grid_or_a_message(read, edits):
    text = EXAMPLE
    for (start, end), new in sorted(dict(edits[:3]).items(), reverse=True):
        text = text[:start] + new + text[end:]
    with contextlib.suppress(InputError):
        assert all(np.isfinite(line.z0_ohm) for line in read(text).network().lines)
