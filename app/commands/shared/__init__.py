"""The options, reading and output that several commands share."""
