"""What crosses a boundary: batches of reports, results, times and text."""
