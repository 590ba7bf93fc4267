"""Clients' diaries, from the files that they keep."""
