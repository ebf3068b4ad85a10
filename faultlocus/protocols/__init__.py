"""Bytes and files to arrays, and back."""
