import json
import re

import pytest
import yaml
from lxml import etree

from gateway.cli.import_scl import import_scl
from gateway.cli.inspect import inspect
from gateway.config.reader import read_grid
from gateway.config.scl import tree
from gateway.config.scl.draft import draft_grid
from gateway.config.scl.reader import read_scl
from gateway.config.switchgear.protection import protection_of
from gateway.runtime.errors import InputError
from tests.support.scl_files import STATION, breaker, diameter, equipment

VENDORS = ["libiec61850_9-2le.icd", "libiec61850_goose.cid", "openscd_2007b4.scd", "rapid61850_le_goose.scd"]
VENDORS += ["sel487e_nr_pcs221s.scd", "siemens_7ut85_6mu85.scd"]
ANSWERS = {"frequency_hz": "50", "voltage_kv": "220", "length_km": "80", "z1_ohm_per_km": "0.3", "z0_ohm_per_km": "1"}
ANSWERS |= {"amperes_per_count": "0.001", "volts_per_count": "0.01", "to": "Far", "line": "L1", "protects": "L1"}


def saved(tmp_path, content, name="station.scd"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


def filled_in(tmp_path, draft):
    """The grid, after an engineer has changed the listed lines and no others."""
    lines = draft.text.split("\n")
    station = yaml.safe_load(draft.text)["stations"][0]["name"] or "Here"
    for number, wanted in draft.to_fill:
        key, line = wanted.partition(":")[0], lines[number - 1]
        if key == "between":
            lines[number - 1] = line.replace('"", ""', f"{station}, L1")
        else:
            name = "L1" if "line's name" in wanted else station
            lines[number - 1] = re.sub('FILL_IN|""', ANSWERS.get(key, name), line)
    return read_grid(saved(tmp_path, "\n".join(lines), "filled.yaml"))


@pytest.mark.parametrize("name", VENDORS)
def test_members_and_addresses_are_those_that_xpath_finds(shared, tmp_path, name):
    path = shared / "data/scl" / name
    scl, root = read_scl(path), etree.parse(path)

    def find(query, **values):
        return root.xpath(query, namespaces={"s": root.getroot().nsmap[None]}, **values)

    draft = draft_grid(scl)
    bays = [bay for station in filled_in(tmp_path, draft).stations for bay in station.bays]
    written = {s.sv_id: s for bay in bays for s in bay.sampled_values} | {g.gocb_ref: g for b in bays for g in b.goose}
    assert written
    for blocks, tag, entry in ((scl.goose_blocks, "GSEControl", "GSE"), (scl.sv_blocks, "SampledValueControl", "SMV")):
        assert len(blocks) == len(find(f"//s:{tag}"))
        for block in blocks:
            keys = {"i": block.ied, "d": block.device, "n": block.name}
            node = "//s:IED[@name=$i]//s:LDevice[@inst=$d]/s:LN0"
            members = find(f"{node}/s:DataSet[@name=../s:{tag}[@name=$n]/@datSet]/s:FCDA", **keys)
            names = ("ldInst", "prefix", "lnClass", "lnInst", "doName", "daName")
            references = ["{}/{}{}{}.{}.{}".format(*(m.get(n, "") for n in names)).rstrip(".") for m in members]
            assert [member.reference for member in block.members or ()] == references
            found = find(f"//s:ConnectedAP[@iedName=$i]/s:{entry}[@ldInst=$d][@cbName=$n]//s:P", **keys)
            given = {p.get("type"): p.text for p in found}
            if not given:
                assert any(f"{block.label} has no address" in warning for warning in scl.warnings)
            for address in filter(None, (block.address, written.get(block.identity)) if given else ()):
                assert address.app_id == int(given["APPID"], 16)
                assert address.vlan_id == (int(given["VLAN-ID"], 16) if "VLAN-ID" in given else None)
                assert address.destination_mac == given["MAC-Address"].replace("-", ":").lower()
            assert block.address or not given
            for position in getattr(written.get(block.identity), "signals", {}).values():
                assert members[position].get("lnClass") in ("XCBR", "RBRF", "PDIF")
                assert members[position].get("daName") in ("stVal", "general")
    with pytest.raises(InputError) as refusal:
        read_grid(saved(tmp_path, draft.text, "draft.yaml"))
    assert {int(n) for n in re.findall(r"draft.yaml:(\d+)", str(refusal.value))} == {n for n, _ in draft.to_fill}


def test_the_phases_of_a_twelve_channel_stream(shared, tmp_path):
    grid = filled_in(tmp_path, draft_grid(read_scl(shared / "data/scl" / VENDORS[-1])))
    (stream,) = grid.bay("SIEMENS_6MU85_001")[1].sampled_values
    assert (stream.sv_id, stream.rate_hz) == ("24576", 4000)
    assert stream.channels == {"ia": 0, "ib": 1, "ic": 2, "va": 8, "vb": 9, "vc": 10}


def test_signals_channels_and_topology(tmp_path):
    draft = draft_grid(read_scl(saved(tmp_path, STATION)))
    assert [text.partition(":")[0] for _, text in draft.to_fill] == [
        "to",
        "length_km",
        "z1_ohm_per_km",
        "z0_ohm_per_km",
    ]
    grid = filled_in(tmp_path, draft)
    station, bay = grid.bay("Q1")
    assert bay.goose[0].signals == {
        **{"zone1_start": 0, "zone2_operate": 2, "trip": 4, "trip_a": 5, "breaker_closed": 6, "send": 7},
        **{"receive": 8, "breaker_failure": 9, "overcurrent_operate": 10},
    }
    (stream,) = bay.sampled_values
    assert stream.channels == {"va": 0, "vb": 1, "vc": 2, "ic": 3, "ib": 4, "ia": 5}
    assert (stream.rate_hz, stream.amperes_per_count, stream.vlan_id, bay.line) == (4000, 0.002, 26, "Q1/W")
    assert (station.name, station.buses, station.transformers) == ("Süd", ("BB",), ("Süd/T1",))
    assert [(b.between, b.bay) for b in station.breakers] == [(("BB", "Q1/W"), "Q1"), (("BB", "Süd/T1"), "Q2")]
    assert [(p.kind, p.protects) for p in station.protection] == [("overcurrent", "Q1/W"), ("differential", "Süd/T1")]
    assert not bay.mms
    assert '#   - {host: "192.0.2.1"}' in draft.text


def test_a_double_busbar_is_left_to_the_engineer(tmp_path):
    second = '<Bay name="B2"><ConnectivityNode name="N" pathName="bus2"/></Bay><Bay name="Q1">'
    text = STATION.replace('<Bay name="Q1">', second + equipment("QB2", "DIS", "bus2", "l1"))
    assert "between: B2 or BB" in [text for _, text in draft_grid(read_scl(saved(tmp_path, text))).to_fill]


def test_a_line_element_joins_two_stations(tmp_path):
    far = (
        f'<Substation name="Nord"><VoltageLevel name="E"><Bay name="N1">{breaker("X", "n1", "n2")}</Bay></VoltageLevel>'
    )
    line = f'</Substation><Line name="L7">{equipment("W", "LIN", "l3", "n2")}</Line><Communication>'
    draft = draft_grid(read_scl(saved(tmp_path, STATION.replace("<Communication>", far + line))))
    assert [(e["name"], e["from"], e["to"]) for e in yaml.safe_load(draft.text)["lines"]] == [("L7", "Süd", "Nord")]


@pytest.mark.parametrize("bay_each", [False, True], ids=["a bay for the diameter", "a bay for each breaker"])
def test_a_breaker_and_a_half_station_with_two_voltage_levels(tmp_path, bay_each):
    draft = draft_grid(read_scl(saved(tmp_path, diameter(bay_each))))
    grid = filled_in(tmp_path, draft)
    assert (grid.voltage_kv, [line.voltage_kv for line in grid.lines]) == (400, [None, None, 110])
    one, two = (bay for bay in grid.stations[0].bays if bay.breakers)
    assert [[name[-2:] for name in (bay.line, *bay.breakers)] for bay in (one, two)] == [
        ["W1", "Q1", "Q2"],
        ["W2", "Q2", "Q3"],
    ]
    streams = [
        (s.sv_id, len(s.channels), s.amperes_per_count, s.adds) for bay in (one, two) for s in bay.sampled_values
    ]
    assert streams == [
        *(("M1MU", 6, 0.002, False), ("M2MU", 3, 0.002, True)),
        *(("M2MU", 3, -0.002, False), ("M3MU", 6, 0.002, True)),
    ]
    assert sum("faces the other way" in text for _, text in draft.to_confirm) == 4
    assert {block.gocb_ref[:2]: set(block.signals) for block in two.goose} == {
        "M2": {"breaker_closed_1", "breaker_failure_1"},
        "M3": {"breaker_closed_2", "breaker_failure_2"},
        "R2": {"trip"},
    }
    protection = protection_of(grid)
    assert protection.topology.breakers[one.breakers[1]].between == (one.line, two.line)
    assert protection.bays[two.name].positions[two.breakers[1]][0] == "breaker_closed_2"


def test_one_breakers_current_is_not_taken_for_the_lines(tmp_path):
    text = re.sub('<SampledValueControl [^>]*"M2MU"[^>]*>', "", diameter())
    wanted = [text for _, text in draft_grid(read_scl(saved(tmp_path, text))).to_fill]
    assert wanted.count("sv_id: the stream of the current through D/Q2") == 2


def test_names_stay_text(tmp_path):
    text = STATION.replace('"P1"', '"a&#10;methods: {x} #&quot;&#x2028;"').replace('"Q1"', '"*no: [1"')
    grid = filled_in(tmp_path, draft_grid(read_scl(saved(tmp_path, text))))
    assert grid.bay("*no: [1")[1].goose[0].gocb_ref == 'a\\nmethods: {x} #"LD/LLN0$GO$gcb'


@pytest.mark.parametrize(
    "content",
    [
        *(STATION.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        STATION.replace("UTF-8", "UTF-16"),
        STATION.replace("UTF-8", "cp850").encode("cp850"),
        "\r\n  " + STATION.replace("\n", "\r\n"),
        STATION.partition("\n")[2],
        re.sub(' xmlns="[^"]*"', "", STATION),
        re.sub(r"<(/?)(?=\w)", r"<\1scl:", STATION).replace("xmlns=", "xmlns:scl="),
    ],
    ids=range(11),
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(tmp_path, capsys, content):
    clean = draft_grid(read_scl(saved(tmp_path, STATION))).text
    path = saved(tmp_path, content)
    assert draft_grid(read_scl(path)).text == clean
    inspect(path, json=True)
    assert [ied["name"] for ied in json.loads(capsys.readouterr().out)["ieds"]] == ["P1", "P2"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<!DOCTYPE SCL [<!ENTITY a "b">]><SCL>&a;</SCL>', ":1: .*entities are never expanded"),
        ('<!DOCTYPE SCL SYSTEM "absent.dtd"><SCL/>', "entities are never expanded"),
        ("\n\n<SCL>\n<IED></SCL>", ":4: not well-formed XML: mismatched tag"),
        (STATION[:900], "ends too early"),
        ("<SCL>" + "<a>" * 100, "limit of 64 levels"),
        ("<html/>", "its root element is 'html'"),
        (STATION.replace('"i" bType="INT32"', '"i" bType="Struct" type="AV"'), "'AV' holds itself"),
        (STATION.replace('"i" bType', '"i" count="999999999" bType'), "limit of 10000 attributes"),
        (STATION.replace('IED name="P2"', 'IED name="P1"'), "a second IED is named 'P1'"),
    ],
    ids=range(9),
)
def test_refusals_name_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_scl(saved(tmp_path, content))


def test_a_file_over_the_limit_is_not_read(tmp_path):
    with (path := tmp_path / "large.scd").open("wb") as file:
        file.truncate(tree.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 256 MiB"):
        read_scl(path)


def test_a_member_without_its_type_keeps_the_positions_of_the_others(tmp_path):
    draft = draft_grid(read_scl(saved(tmp_path, STATION.replace('<DO name="Str" type="ACT"/>', ""))))
    signals = filled_in(tmp_path, draft).bay("Q1")[1].goose[0].signals
    assert (signals["trip"], signals.get("zone1_start")) == (4, None)
    assert any("its type has no 'Str'" in warning for warning in draft.warnings)


def test_a_file_is_overwritten_only_by_force_and_the_source_never(tmp_path, capsys):
    source, output = saved(tmp_path, STATION), saved(tmp_path, "mine", "grid.yaml")
    with pytest.raises(InputError, match="--force"):
        import_scl(source, output)
    assert output.read_text() == "mine"
    with pytest.raises(InputError, match="the SCL file itself"):
        import_scl(source, source, force=True)
    import_scl(source, output, force=True)
    assert "trip: 4" in output.read_text()
    assert "length_km: the line's length" in capsys.readouterr().out
