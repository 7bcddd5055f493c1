"""A small SCD with what the vendors' files lack: topology and distance protection."""


def typed(tag, name, parts):
    return f'<{tag} id="{name}">{"".join(parts)}</{tag}>\n'


def attribute(name, kind, fc="ST", more=""):
    return f'<DA name="{name}" bType="{kind}" fc="{fc}" {more}/>'


STAMPS = [attribute("q", "Quality"), attribute("t", "Timestamp")]
OBJECTS = dict.fromkeys(("Str", "Op", "Tr", "OpEx", "TxPrm", "RxPrm1"), "ACT") | {"Pos": "DPC", "Sv": "SAV"}
TYPES = "".join(
    [
        typed("LNodeType", "N", [f'<DO name="{name}" type="{kind}"/>' for name, kind in OBJECTS.items()]),
        typed("DOType", "ACT", [attribute("general", "BOOLEAN"), attribute("phsA", "BOOLEAN"), *STAMPS]),
        typed("DOType", "DPC", [attribute("ctlVal", "BOOLEAN", "CO"), attribute("stVal", "Dbpos"), *STAMPS]),
        typed(
            "DOType",
            "SAV",
            [
                attribute("instMag", "Struct", "MX", 'type="AV"'),
                attribute("q", "Quality", "MX"),
                attribute("sVC", "Struct", "CF", 'type="SVC"'),
            ],
        ),
        typed("DAType", "AV", ['<BDA name="i" bType="INT32"/>']),
        typed("DAType", "SVC", ['<BDA name="scaleFactor" bType="FLOAT32"><Val>0.002</Val></BDA>']),
    ]
)
RELAY = [
    *("/PDIS/1/Str/general", "/PDIS/1/Str/q", "Z2/PDIS/7/Op/", "/PTRC/1/Op/general", "/PTRC/1/Tr/general"),
    *("/PTRC/1/Tr/phsA", "/XCBR/1/Pos/", "/PSCH/1/TxPrm/general", "/PSCH/1/RxPrm1/general", "/RBRF/1/OpEx/general"),
    "/PTOC/1/Op/general",
]
SAMPLES = [f"U01{p}/TVTR/{n}/Sv/" for n, p in enumerate("ABC")] + [f"I01{p}/TCTR/{n}/Sv/" for n, p in enumerate("CBA")]


def ied(name, members, samples=()):
    def data_set(label, entries, fc):
        row = '<FCDA ldInst="LD" prefix="{}" lnClass="{}" lnInst="{}" doName="{}" daName="{}" fc="{}"/>\n'
        return f'<DataSet name="{label}">{"".join(row.format(*e.split("/"), fc) for e in entries)}</DataSet>'

    nodes = dict.fromkeys(tuple(entry.split("/")[:3]) for entry in (*members, *samples))
    sv = f'<SampledValueControl name="sv" datSet="sv" smvID="{name}MU" confRev="1" smpRate="80" nofASDU="1"/>'
    return (
        f'<IED name="{name}"><AccessPoint name="A"><Server><LDevice inst="LD"><LN0 lnClass="LLN0" inst="" lnType="N">'
        + data_set("ds", members, "ST")
        + '<GSEControl name="gcb" datSet="ds" confRev="1"/>'
        + (data_set("sv", samples, "MX") + sv if samples else "")
        + "</LN0>"
        + "".join('<LN prefix="{}" lnClass="{}" inst="{}" lnType="N"/>\n'.format(*node) for node in nodes)
        + "</LDevice></Server></AccessPoint></IED>\n"
    )


def access_point(name):
    def address(**given):
        rows = "".join(f'<P type="{key.replace("_", "-")}">{value}</P>' for key, value in given.items())
        return f"<Address>{rows}</Address>"

    goose = address(MAC_Address="01-0C-CD-01-00-01", APPID="0001")
    sv = address(MAC_Address="01-0C-CD-04-00-01", APPID="4000", VLAN_ID="01A")
    return (
        f'<ConnectedAP iedName="{name}" apName="A">{address(IP="192.0.2.1")}'
        f'<GSE ldInst="LD" cbName="gcb">{goose}</GSE><SMV ldInst="LD" cbName="sv">{sv}</SMV></ConnectedAP>\n'
    )


def equipment(name, kind, *nodes, inside=""):
    ends = "".join(f'<Terminal connectivityNode="{node}"/>' for node in nodes)
    return f'<ConductingEquipment name="{name}" type="{kind}">{inside}{ends}</ConductingEquipment>\n'


def breaker(owner, *nodes):
    return equipment("QA", "CBR", *nodes, inside=f'<LNode iedName="{owner}" ldInst="LD" lnClass="XCBR" lnInst="1"/>')


def document(*parts):
    start = '<?xml version="1.0" encoding="UTF-8"?>\n<SCL xmlns="http://www.iec.ch/61850/2003/SCL" version="2007">\n'
    return f"{start}{''.join(parts)}<DataTypeTemplates>{TYPES}</DataTypeTemplates></SCL>\n"


STATION = document(
    '<Substation name="Süd"><PowerTransformer name="T1" type="PTR"><TransformerWinding name="W">',
    '<Terminal connectivityNode="t2"/></TransformerWinding></PowerTransformer>',
    '<VoltageLevel name="E" nomFreq="50"><Voltage multiplier="k" unit="V">220</Voltage>',
    '<Bay name="BB"><ConnectivityNode name="N" pathName="bus"/></Bay><Bay name="Q1">',
    equipment("QB", "DIS", "bus", "l1") + breaker("P1", "l1", "l2") + equipment("BI", "CTR", "l2", "l3"),
    equipment("QC", "DIS", "l3", "x/grounded") + equipment("W", "IFL", "l3"),
    '</Bay><Bay name="Q2">',
    equipment("QB", "DIS", "bus", "t1") + breaker("P2", "t1", "t2") + equipment("QC", "DIS", "t2", "x/grounded"),
    "</Bay></VoltageLevel></Substation>\n",
    f'<Communication><SubNetwork name="S">{access_point("P1")}</SubNetwork></Communication>',
    ied("P1", RELAY, SAMPLES),
    ied("P2", ["/XCBR/1/Pos/stVal", "/PDIF/1/Op/general"]),
)


def link(owner, ln_class, prefix=""):
    phases = [f"{prefix}{phase}" for phase in "ABC"] if prefix else [""]
    row = '<LNode iedName="{}" ldInst="LD" prefix="{}" lnClass="{}" lnInst="{}"/>'
    return "".join(row.format(owner, each, ln_class, number) for number, each in enumerate(phases, 1))


def diameter(bay_each=False):
    """Breaker-and-a-half at 400 kV, bus - Q1 - W1 - Q2 - W2 - Q3 - bus, and a plain feeder at 110 kV.

    Breaker n has the IED Mn, with its CT. Lines 1 and 2 have their VTs in M1 and M3, and the relays R1 and R2.
    """
    currents = [f"I01{phase}/TCTR/{n}/Sv/" for n, phase in enumerate("ABC", 1)]
    voltages = [f"U01{phase}/TVTR/{n}/Sv/" for n, phase in enumerate("ABC", 1)]
    nodes = ["bus1", "w1", "w2", "bus2"]
    parts = {
        f"B{n}": equipment(f"DA{n}", "DIS", nodes[n - 1], f"a{n}")
        + equipment(f"Q{n}", "CBR", f"a{n}", f"b{n}", inside=link(f"M{n}", "XCBR") + link(f"M{n}", "RBRF"))
        + equipment(f"CT{n}", "CTR", f"b{n}", f"c{n}", inside=link(f"M{n}", "TCTR", "I01"))
        + equipment(f"DB{n}", "DIS", f"c{n}", nodes[n])
        for n in (1, 2, 3)
    }
    for n, owner in ((1, "M1"), (2, "M3")):
        parts[f"F{n}"] = equipment(f"W{n}", "IFL", f"w{n}", inside=link(f"R{n}", "PTRC"))
        parts[f"F{n}"] += equipment(f"VT{n}", "VTR", f"w{n}", inside=link(owner, "TVTR", "U01"))
    bays = parts if bay_each else {"D": "".join(parts.values())}
    bays |= {f"BB{n}": f'<ConnectivityNode name="N" pathName="bus{n}"/>' for n in (1, 2)}
    return document(
        '<Substation name="S"><VoltageLevel name="C" nomFreq="50"><Voltage multiplier="k" unit="V">400</Voltage>',
        *(f'<Bay name="{name}">{inside}</Bay>' for name, inside in bays.items()),
        '</VoltageLevel><VoltageLevel name="E"><Voltage multiplier="k" unit="V">110</Voltage>',
        '<Bay name="BB"><ConnectivityNode name="N" pathName="low"/></Bay>',
        f'<Bay name="E1">{breaker("X", "low", "e")}{equipment("W", "IFL", "e")}</Bay></VoltageLevel></Substation>',
        *(ied(f"M{n}", ["/XCBR/1/Pos/", "/RBRF/1/OpEx/general"], currents + voltages * (n != 2)) for n in (1, 2, 3)),
        *(ied(f"R{n}", ["/PTRC/1/Tr/general"]) for n in (1, 2)),
    )
