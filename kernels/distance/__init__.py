"""Minimum distance between the responses of a kernel VAR and those of a model's population VAR."""
