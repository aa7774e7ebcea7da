"""A campaign's files: the configurations that were set, and the channel measured for each."""
