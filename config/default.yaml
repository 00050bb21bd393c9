# The paper's tracking experiment, reading its "σ = 0.01" as the variance of a range.
/**:
  ros__parameters:
    policy: quadratic
    criterion: A
    budget_fraction: 0.1
    coordination: joint
    estimator: ekf
    num_uavs: 10
    num_leaders: 2
    num_targets: 10
    area_width: 5.0
    area_length: 10.0
    step_period: 0.1
    target_speed: 2.0
    uav_speed: 2.0
    radar_range: 5.4
    range_std: 0.1
    bearing_std: 0.01
    process_noise: 0.2
