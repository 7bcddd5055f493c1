"""Section diagnosis: the stored optima, single faults on the 14-bus system, and speed. Needs ../shared."""

from time import process_time

from analytics.sections.diagnosis import diagnose
from analytics.sections.published import published_model
from analytics.sections.solver import Highs
from gateway.config.switchgear.protection import protection_of
from tests.analytics.sections.test_report_evidence import ZONE1, chain, event, report
from tests.support.paths import SHARED
from tests.support.sections.systems import listed, load, reproduces, scores, topology_of


def timed(function, *arguments, **keys):
    """The result, and the milliseconds of processor time."""
    began_s = process_time()
    return function(*arguments, **keys), 1e3 * (process_time() - began_s)


def main():
    cases = load(SHARED, "cases")["cases"]
    for name in ("7bus", "14bus", "south", "39bus"):
        topology = topology_of(load(SHARED, f"system-{name}"), stored=name == "south")
        right, times_ms = zip(*(timed(reproduces, topology, c) for c in cases if c["system"] == name), strict=True)
        print(f"{name}: {sum(right)}/{len(right)} stored results; all optima in at most {max(times_ms):.0f} ms")
    topology = topology_of(load(SHARED, "system-39bus"))
    snapshots = [listed(c["relay_alarms"], c["breakers_open"]) for c in cases if c["system"] == "39bus"]
    first_ms = [timed(lambda s: Highs(60)._best(published_model(topology, s).programme, []), s)[1] for s in snapshots]
    print(f"39bus: first optimum in at most {max(first_ms):.0f} ms")
    for variant in ("published", "default"):
        print(variant, scores(topology_of(load(SHARED, "system-14bus")), variant))
    grid = chain(1000)
    protection, compile_ms = timed(protection_of, grid)
    print(f"2000 bays: compiled in {compile_ms:.0f} ms")
    ends = [(f"L{n}.a", f"L{n}.b") for n in range(1000)]
    snapshots = [listed([f"{bay}/zone1" for bay in pair], pair) for pair in ends]
    print(f"plain case: {timed(lambda: [diagnose(protection.topology, s) for s in snapshots])[1]:.0f} us")
    pairs = [[report(bay, ZONE1) for bay in pair] for pair in ends]
    print(f"plain case, from reports: {timed(lambda: [event(*pair, grid=grid) for pair in pairs])[1]:.0f} us")
    result, storm_ms = timed(event, *(each for pair in pairs for each in pair), grid=grid)
    print(f"1000 faults in one event: {len(result.faulted_sections)} found in {storm_ms:.0f} ms")


if __name__ == "__main__":
    main()
