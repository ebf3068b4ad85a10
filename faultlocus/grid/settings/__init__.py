"""The sections of a site file, one module each."""
