"""What simulators have: profiles, snapshots and catalogues of haloes."""
