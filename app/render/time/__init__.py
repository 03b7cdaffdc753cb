"""The frames of a period or of an average cycle, with their counts."""
