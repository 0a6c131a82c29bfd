"""Coverage-guided fuzzing; see docs/testing.md."""
