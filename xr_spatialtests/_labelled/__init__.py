"""What the labelled functions share: checking arguments, building graphs, labelling results."""
