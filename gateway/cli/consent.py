"""What the commands that transmit say and ask before they do."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.runtime.errors import InputError
from gateway.runtime.text import printable

if TYPE_CHECKING:
    from gateway.testset.commissioning.shots import Target

Yes = Annotated[bool, typer.Option("--yes", help="Send without asking.")]
NoSimulationBit = Annotated[
    bool, typer.Option("--no-simulation-bit", help="Send frames that a relay in service cannot tell from real ones.")
]
_LISTEN_S = 0.3


def say(text: str) -> None:
    print(*map(printable, text.split("\n")), sep="\n", file=sys.stderr, flush=True)


def ask_to_send(target: "Target", interface: str, what: str, *, simulated: bool, yes: bool) -> None:
    """Returns only if the user agrees, or has agreed with --yes."""
    names = [stream.sv_id for stream in target.bay.sampled_values]
    say(f"To send on {interface}: {what}.")
    say(f"As {' and '.join(names)} of bay {target.bay.name}, at {target.rate_hz} samples a second.")
    if simulated:
        say("The simulation bit is set. A relay that accepts simulated streams, or ignores the bit, may trip.")
    else:
        from gateway.bus.survey.streams import survey_interfaces

        say("The simulation bit is OFF. Every subscriber will take this for the real stream, and may trip its breaker.")
        heard = survey_interfaces([interface], _LISTEN_S).sv_streams
        for name in sorted({status.sv_id for status, _ in heard if not status.simulated} & set(names)):
            say(f"Warning: the real {name} is on the bus. Subscribers would get both streams, mixed. Disconnect it.")
    if yes:
        return
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError("nothing was sent: there is no terminal to ask on. Give --yes to send without asking")
    print("Are the bay's trip outputs isolated? Type yes to send: ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise InputError("nothing was sent")
