"""Metadata in, frozen descriptions out."""
