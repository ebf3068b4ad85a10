"""Learning the lasting errors of a site from its history."""
