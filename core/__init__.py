"""The words that all layers share: errors, options, bursts, channels, quantities and findings."""
