"""Henderson's mixed model equations, and the two engines that solve them."""
