"""The paper's own test."""
