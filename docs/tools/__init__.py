"""What builds the manual and runs its examples. It is no part of the installed package."""
