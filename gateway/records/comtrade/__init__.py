"""Reading and writing COMTRADE records."""
