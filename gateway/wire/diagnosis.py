"""A section diagnosis as its `bayward.v1` message, with its summary in words."""

from collections.abc import Sequence

from analytics.sections import diagnosis as sections
from bayward.v1.diagnosis_pb2 import Account, Diagnosis, Tie

_MOST_NAMED = 12
_SENTENCES = {
    "failed_breakers": "Tripped but did not interrupt: {}.",
    "possibly_failed_breakers": "Tripped, and at least one did not interrupt: {}.",
    "failed_relays": "Failed to operate: {}.",
    "missing_alarms": "Expected but not reported: {}.",
    "false_alarms": "Operated with no fault in reach: {}.",
    "untripped_openings": "Opened with no trip reported: {}.",
    "dead_stations": "The DC supply has failed at {}.",
    "silent_stations": "Nothing is known from {}.",
    "unknown_identifiers": "Not in the grid file, and left out: {}.",
}


def diagnosis_message(result: sections.Diagnosis, fault_seen: bool = False) -> Diagnosis:
    return Diagnosis(
        faulted_sections=result.faulted_sections,
        possible_sections=result.possible_sections,
        ties=[
            Tie(
                accounts=[Account(sections=each.sections, dead_stations=each.dead_stations) for each in tie.accounts],
                truncated=tie.truncated,
            )
            for tie in result.ties
        ],
        margin=result.margin,
        proven_optimal=result.proven_optimal,
        summary=" ".join(sentences(result, fault_seen)),
        **{key: getattr(result, key) for key in _SENTENCES},
    )


def sentences(result: sections.Diagnosis, fault_seen: bool = False) -> list[str]:
    said = []
    if result.faulted_sections:
        verb = "was" if len(result.faulted_sections) == 1 else "were"
        said.append(f"{_listed(result.faulted_sections)} {verb} faulted.")
    if not result.proven_optimal:
        said.append("The search reached its time limit, so the result is not proven optimal.")
    if result.possible_sections:
        tied = result.ties and all(any(not each.sections for each in tie.accounts) for tie in result.ties)
        ending = ", or there may have been none" if tied and not result.faulted_sections else ""
        also = "also " if result.faulted_sections else ""
        said.append(
            f"The evidence does not decide: a fault may {also}lie on {_listed(result.possible_sections, 'or')}{ending}."
        )
    if not said:
        seen = "The samples show a fault, but no section of the grid accounts for it."
        said.append(seen if fault_seen else "No section was found faulted.")
    for key, sentence in _SENTENCES.items():
        if names := [n for n in getattr(result, key) if key != "missing_alarms" or n not in result.failed_relays]:
            said.append(sentence.format(_listed(names)))
    return said


def _listed(names: Sequence[str], last_joint: str = "and") -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]
    return f"{', '.join(names[:-1])} {last_joint} {names[-1]}" if len(names) > 1 else names[0]
