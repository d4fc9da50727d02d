"""Tables and plots as files, as a page and in W&B."""
