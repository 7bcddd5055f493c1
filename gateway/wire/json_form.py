"""The JSON form of a `bayward.v1` message."""

from typing import Any

from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message


def json_of(message: Message) -> dict[str, Any]:
    """Field names are kept, and a field that has no presence is shown even when it is empty."""
    return MessageToDict(message, preserving_proto_field_name=True, always_print_fields_with_no_presence=True)
