"""Recordings of any format in, as the blocks of a site; and event windows out again."""
