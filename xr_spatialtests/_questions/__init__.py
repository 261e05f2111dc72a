"""The arguments that the tests along time share, read against a record's steps."""
