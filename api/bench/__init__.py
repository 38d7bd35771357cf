"""The bench of a service: the process that holds the devices, and its supervisor."""
