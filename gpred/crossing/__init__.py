"""Which crosses to make: how much each parent contributes, and who is mated to whom."""
