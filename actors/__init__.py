"""Ray actors and the start-up of Ray: the only package that imports it."""
