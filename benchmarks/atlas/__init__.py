"""How often the verdict is right on tasks whose true order is known without our test."""
