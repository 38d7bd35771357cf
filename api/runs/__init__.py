"""The runs of a service: their database, their queue and their events."""
