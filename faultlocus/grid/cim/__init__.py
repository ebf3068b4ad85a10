"""Distribution CIM XML, as CIMHub and GridAPPS-D write it, translated to commands for the OpenDSS engine."""
