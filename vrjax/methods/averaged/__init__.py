"""The kinetic equation averaged over each orbit: shares alone, at one cost for any length."""
