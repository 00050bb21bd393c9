# The paper's tracking experiment, reading its "σ = 0.01" as a standard deviation.
/**:
  ros__parameters:
    range_std: 0.01
    bearing_std: 0.01
