"""The state estimator that the locator and the commissioning commands share."""
