"""Readers and writers. `formats` is the way in; each other module is one format or one tool."""
