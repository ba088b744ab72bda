"""The continuous service: an HTTP front to the actors. `server.running` starts all of it."""
