"""The `bayward` command."""
