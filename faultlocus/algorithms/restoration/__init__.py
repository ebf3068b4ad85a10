"""Advice on isolating a located fault and restoring supply. Nothing here operates a device."""
