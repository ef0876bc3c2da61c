"""The test of success, and the attempts to refute it."""
