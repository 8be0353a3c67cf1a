"""What observers have: a reader for each kind of observation."""
