"""What outlives the service: events, their windows, network states, tokens and the audit record."""
