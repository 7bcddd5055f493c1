"""A relay or recorder whose disturbance records the gateway fetches."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from gateway.config.model import Model, Name
from gateway.runtime.text import printable


class MmsConfig(Model):
    host: Name
    port: Annotated[int, Field(ge=1, le=65535)] = 102
    folder: Annotated[str, Field(max_length=200)] = ""  # empty to search the device
    interval_s: Annotated[float, Field(ge=1, le=86_400)] = 60
    password_file: Annotated[str, Field(min_length=1, max_length=4096)] | None = None
    password_env: Name | None = None

    @field_validator("host")
    @classmethod
    def _plain_host(cls, host: str) -> str:
        if not host.isascii() or not all(letter.isalnum() or letter in ".-_" for letter in host):
            raise ValueError("must be an IPv4 address or a host name, with any port under 'port'")
        return host

    @field_validator("folder", "password_file", "password_env")
    @classmethod
    def _one_line(cls, text: str | None) -> str | None:
        if text and printable(text) != text:
            raise ValueError("must hold no control characters")
        return text

    @model_validator(mode="after")
    def _one_password(self) -> Self:
        if self.password_file and self.password_env:
            raise ValueError("takes either 'password_file' or 'password_env'")
        return self
