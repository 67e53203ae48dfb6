"""The ways in which FQE values a policy, and its checks on that value."""
