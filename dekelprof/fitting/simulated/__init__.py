"""Fits to the measured profiles of simulated haloes, one or a catalogue."""
