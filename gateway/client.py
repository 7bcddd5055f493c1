"""The client of a running locator. These are the very objects of `bayward.client`, which also installs alone."""

from bayward.client import LocatorClient, LocatorError, RecordFiles

__all__ = ["LocatorClient", "LocatorError", "RecordFiles"]
