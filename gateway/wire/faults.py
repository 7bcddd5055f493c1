"""A located fault as its `bayward.v1` message."""

from analytics.location import LocatedFault
from bayward.v1.fault_pb2 import Fault
from gateway.wire.diagnosis import diagnosis_message
from gateway.wire.messages import FAULT_TYPES, estimate_message


def fault_message(located: LocatedFault) -> Fault:
    """Times are cut to a microsecond, and distances rounded to a tenth of a metre."""
    fault = Fault(
        fault_type=FAULT_TYPES[located.fault_type],
        estimates=map(estimate_message, located.estimates),
        reason=located.reason,
        notes=located.notes,
        bays=located.bays,
        report_ids=[report.report_id for report in located.reports],
    )
    fault.time.FromNanoseconds(located.inception_ns // 1000 * 1000)
    if line := located.line:
        fault.line, fault.from_station, fault.to_station = line.name, line.from_station, line.to_station
        fault.line_length_km = round(line.length_km, 4)
    if position := located.position:
        fault.distance_km, fault.uncertainty_km = round(position.distance_km, 4), round(position.uncertainty_km, 4)
        fault.method = position.method
        if position.resistance_ohm is not None:
            fault.resistance_ohm = round(position.resistance_ohm, 2)
    for bay, offset_ns in located.bad_clocks:
        fault.bad_clocks.add(bay=bay, offset_ns=offset_ns)
    for place in located.alternatives:
        fault.alternatives.add(
            line=place.line,
            distance_km=round(place.distance_km, 4),
            uncertainty_km=round(place.uncertainty_km, 4),
            probability=round(place.probability, 4),
        )
    if located.diagnosis:
        fault.diagnosis.CopyFrom(diagnosis_message(located.diagnosis, located.seen_in_samples))
    return fault
