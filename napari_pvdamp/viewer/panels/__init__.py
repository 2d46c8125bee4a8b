"""The sections of the two docks."""
