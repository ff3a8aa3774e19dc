"""The verbs that send a beam through a crystal, with their summaries and warnings."""
