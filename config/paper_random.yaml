# The paper's unequal noise: each measurement draws one of ten log-spaced deviations.
/**:
  ros__parameters:
    range_std: [0.001, 0.001292, 0.001668, 0.002154, 0.002783, 0.003594, 0.004642, 0.005995, 0.007743, 0.01]
    bearing_std: [0.001, 0.001292, 0.001668, 0.002154, 0.002783, 0.003594, 0.004642, 0.005995, 0.007743, 0.01]
