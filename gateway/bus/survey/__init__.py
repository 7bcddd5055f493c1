"""What a bus carries, held against what it should carry."""
