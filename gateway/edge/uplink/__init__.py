"""The gateway's connection to the locator."""
