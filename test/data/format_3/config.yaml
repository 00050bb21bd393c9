# The bag and the results in this folder are those of `uav-tracking swarm` with this config.
/**:
  ros__parameters:
    labelled: false
    num_uavs: 2
    num_targets: 6
    coordination: independent
    area_width: 200.0
    area_length: 600.0
    radar_range: 100.0
    uav_speed: 15.0
    step_period: 1.0
    target_speed: 3.0
    heading_persistence: 0.9
    process_noise: 5.0
    range_model: distance
    range_std: 1.0
    gospa_cutoff: 20.0
    policy: fused
    link_rate: 1200
    steps: 40
    warmup_steps: 5
    real_time_factor: 0.0
    deadline: 5.0
