"""The parts of the client: its connection and its forms."""
