"""The protocols: value → cell on the device, and cell sums → values in the coordinator."""
