"""What joins results: a run's summary, its limits, comparisons and profiles."""
