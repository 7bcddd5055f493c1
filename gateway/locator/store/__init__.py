"""The locator's database."""
