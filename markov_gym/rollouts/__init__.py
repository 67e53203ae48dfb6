"""The collector: run a policy in any kind of environment, and record what happens."""
