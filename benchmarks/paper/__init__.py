"""The paper's Figures 2 to 4, with its method and with ours."""
