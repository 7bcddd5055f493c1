"""The error that every command turns into a message and exit status 2."""


class InputError(Exception):
    """Input that cannot be used. The message names the file, the place in it and the cause."""
