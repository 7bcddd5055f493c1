"""The error that the client and the services share."""


class InputError(Exception):
    """Input that cannot be used. The message names the file, the place in it and the cause."""
