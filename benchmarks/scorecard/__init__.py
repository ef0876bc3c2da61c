"""Every benchmark in one command, beside the figures of the current release."""
