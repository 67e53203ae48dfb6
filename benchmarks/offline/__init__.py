"""How well FQI learns and FQE estimates."""
