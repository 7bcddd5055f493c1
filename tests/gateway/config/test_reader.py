import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.config.reader import MAX_BYTES, read_grid
from gateway.runtime.errors import InputError
from tests.support.paths import ROOT

EXAMPLE = ROOT / "configs" / "grid.yaml"
TEXT = EXAMPLE.read_text()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("grid") / "grid.yaml"

    def read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_grid(path)

    return read


def refusal(read, content):
    with pytest.raises(InputError) as caught:
        read(content)
    return str(caught.value)


def test_the_example_reads_as_its_comments_say():
    grid = read_grid(EXAMPLE)
    station, bay = grid.bay("South-L2")
    currents, voltages = bay.sampled_values
    assert station is grid.station("South")
    assert (currents.app_id, currents.destination, currents.amperes_per_count) == (0x4002, 0x010CCD040002, -0.001)
    assert voltages.channels == {"va": 4, "vb": 5, "vc": 6}
    assert grid.network().line("L2").z1_ohm == pytest.approx(80 * (0.025 + 0.326j) + 4 * (0.012 + 0.19j))


def test_every_shared_case_reads(shared):
    paths = list(shared.glob("cases/*/grid.yaml"))
    assert paths
    assert all(read_grid(path).network().lines for path in paths)


def test_the_network_is_cached_but_not_across_a_changed_copy():
    grid = read_grid(EXAMPLE)
    assert grid.network() is grid.network()
    assert grid == read_grid(EXAMPLE)
    assert grid.model_copy(update={"voltage_kv": 400}).network().voltage_kv == 400


def test_look_ups_suggest_the_near_miss():
    grid = read_grid(EXAMPLE)
    with pytest.raises(InputError, match="did you mean 'North'"):
        grid.station("north")
    with pytest.raises(InputError, match="does not list it"):
        grid.station("East")
    with pytest.raises(InputError, match="did you mean 'North-L1'"):
        grid.bay("Nort-L1")


@pytest.mark.parametrize("name", ["4001", "0101", "NO", "1.10", "1e3", "null", "12:30", "2026-01-01", "0x10"])
def test_names_stay_as_written(read, name):
    grid = read(TEXT.replace("NORTH_MU0101", name).replace("North", name))
    assert grid.lines[0].from_station == name
    assert grid.station(name).bays[0].sampled_values[0].sv_id == name


def test_numbers_and_addresses(read):
    grid = read(TEXT.replace("kv: 500", "kv: 1e3").replace("01:0C:CD:04:00:02", "01:10:20:04:00:02"))
    assert grid.voltage_kv == 1000
    assert grid.bay("South-L2")[1].sampled_values[0].destination == 0x011020040002


def test_a_mapping_overrides_what_it_merges(read):
    text = TEXT.replace("{r: 0.025, x: 0.308}", "&z {r: 0.025, x: 0.308}")
    assert read(text.replace("{r: 0.025, x: 0.326}", "{x: 0.326, <<: *z}")) == read(TEXT)


SAVED = {
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "nfd": lambda text: unicodedata.normalize("NFD", text),
    "nbsp": lambda text: text.replace(" ", "\u00a0"),
    "tabs": lambda text: text.replace(": ", ":\t").replace("\n", " \t\n\t# note\n"),
    "case": lambda text: text.replace("length_km", "Length_KM").replace("mho", "MHO").replace("trip:", "Trip:"),
    "quotes": lambda text: text.replace("to: South", "to: \u201cSouth\u201d").replace("line: L1", "line: ' L1 '"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_like_the_clean_one(read, form):
    clean = TEXT.replace("North", "Nörth")
    assert read(SAVED[form](clean)) == read(clean)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("length_km: 135.9", "lenght_km: 135.9", "lines[0].lenght_km: unknown key; did you mean 'length_km'?"),
        ("length_km: 135.9", "length_km: 135,9", "write decimals with a point"),
        ("length_km: 135.9", "length_km: 135.9 km", "leave the unit out"),
        ("length_km: 135.9", "length_km: 135900", "135900 is not plausible"),
        ("length_km: 135.9", "length_km: -1", "must be greater than 0, not -1"),
        ("length_km: 135.9", "length_km: .nan", "is not a number"),
        ("length_km: 135.9", "length_km:", "length_km: is required"),
        ("to: East", "to:", "has no value"),
        ("r: 0.197", "r: 0,197", "z0_ohm_per_km.r: the comma before '197' splits the value"),
        ("r: 0.197", "r: 0.197, R: 0.2", "given twice"),
        ("r: 0.197, ", "", "z0_ohm_per_km.r: is required"),
        ("298880", "300000", "below the speed of light"),
        ("298880", "298.880", "not plausible"),
        ("frequency_hz: 60", "frequency_hz: 55", "must be 50 or 60"),
        ("to: East", "to: South", "starts and ends at 'South'"),
        ("to: East", "to: NORTH", "'NORTH' is spelled 'North' on line 7"),
        ("line: L2", "line: l2", "did you mean 'L2'?"),
        ("line: L1 ", "line: L2 ", "does not end at this station, 'North'"),
        ("name: North\n", "name: Nroth\n", "did you mean 'North'?"),
        ("name: South-L2", "name: North-L1", "the bay name 'North-L1' is already used on line 34"),
        ("name: South-L2", 'name: "a\\e[2J"', "'a\\x1b[2J' holds a line break or a control character"),
        ("shape: mho", "shape: moh", "did you mean 'mho'?"),
        ("-0.001", "0", "must not be zero"),
        ("va: 4", "ia: 4", "already gives ia"),
        ("va: 4", "va: 5", "channel 5 is already used"),
        ("0x4002", "400A", "write '0x400A'"),
        ("01:0C:CD:04:00:02", "01:0C:CD", "must be a MAC address"),
        ("    to: South", "\tto: South", "indented with a tab"),
        ("kv: 500", "kv: !other 500", "tags are not supported"),
    ],
)
def test_one_mistake_gives_one_message_with_its_line(read, old, new, message):
    text = TEXT.replace(old, new, 1)
    line = TEXT[: TEXT.index(old)].count("\n") + 1
    error = refusal(read, text)
    assert f"grid.yaml:{line}: " in error
    assert message in error
    assert "\n" not in error


def test_sections_must_add_up(read):
    assert "add up to 74 km, but length_km is 84" in refusal(read, TEXT.replace("length_km: 80", "length_km: 70"))


def test_errors_of_every_kind_are_reported_together(read):
    text = TEXT.replace("voltage_kv", "voltage").replace("line: L2", "line: L22").replace("ms: 300", "ms: -3")
    summary, *errors = refusal(read, text).splitlines()
    assert summary.endswith("3 errors")
    assert [error.split(": ")[1] for error in errors] == [
        "voltage",
        "stations[0].bays[0].relay.zones[1].delay_ms",
        "stations[1].bays[1].line",
    ]


ALIASES = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12))
UNUSABLE = {
    "is empty": "# nothing\n",
    "expected keys": "some text",
    "second YAML document": TEXT + "---\n" + TEXT,
    "not a text file": bytes(range(256)),
    "limit of 8 MiB": b"#" * (MAX_BYTES + 1),
    "limit of 20 levels": "[" * 100_000,
    "counting aliases": ALIASES,
    "no complete anchor": "lines: &a [*a]",
    "stopped after 50 errors": "".join(f"key{n}: 1\n" for n in range(1000)),
}


@pytest.mark.parametrize("cause", UNUSABLE)
def test_unusable_files_are_refused_with_the_cause(read, cause):
    assert cause in refusal(read, UNUSABLE[cause])


@given(st.integers(0, len(TEXT)), st.integers(0, 60), st.text("{}[]:,-&*!<#'\"\\ \t\n0e.é", max_size=4))
def test_any_edit_gives_a_grid_or_a_message(read, start, length, inserted):
    try:
        assert read(TEXT[:start] + inserted + TEXT[start + length :]).network().lines
    except InputError as error:
        assert "grid.yaml:" in str(error)
