"""The web consoles of the gateway and the locator."""
