"""Speed and memory, measured side by side with baselines and set against their targets."""
