"""Everything that touches the world: files, sockets, databases and the command line."""
