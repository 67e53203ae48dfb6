"""The parts that FQI and FQE share."""
