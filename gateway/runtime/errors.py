"""The error that every command turns into a message and exit status 2."""

from bayward._errors import InputError

__all__ = ["InputError"]
