"""Events that trigger events: AutoSTPP and ETAS, on one machinery."""
