"""The tracking problem, free of ROS: scenario, radar, policies, estimators and metrics."""
