"""The Alembic migrations of the locator's database."""
