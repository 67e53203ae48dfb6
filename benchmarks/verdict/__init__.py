"""How often the test is right on the tasks that it was tuned on, and what each part adds."""
