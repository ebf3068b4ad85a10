"""The network model, its importers and the site file."""
