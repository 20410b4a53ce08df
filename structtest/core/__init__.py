"""What every layer shares: results, guarantees, checked input, guards and parallel work."""
