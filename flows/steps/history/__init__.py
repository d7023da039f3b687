"""What changed between snapshots, how a stored plan fares after it, and pruning."""
