"""Tables of delimited text: their encoding, dialect, header and rows."""
