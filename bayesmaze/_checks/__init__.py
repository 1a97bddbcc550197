"""What a reader of a result must be told."""
