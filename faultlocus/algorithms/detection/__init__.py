"""Finding disturbances in a stream of reports, and measuring them."""
