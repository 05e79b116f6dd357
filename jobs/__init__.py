"""The job file, and the methods: each plans its tasks and says what they do."""
