"""From reports to results: shards that count, and a coordinator that decodes. No Ray here."""
